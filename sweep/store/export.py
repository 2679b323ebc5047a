"""A store as one file, for other tools: CSV or netCDF."""

import contextlib
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..errors import InputError, SweepError, option, unknown
from ..text import for_spreadsheet
from .array import CELL
from .chunks import read_all, read_cells
from .files import PRIVATE, Location
from .group import NOT_PLANNED, STATES, STATUS, Group
from .reader import checked, dataset

_ROWS_AT_ONCE = 200_000
_ROW = "/"  # no variable can have this name


def export(
    store: Location, out: Location, variables: Iterable[str] = (), *, overwrite: bool = False
) -> None:
    """Write a store to a CSV or netCDF file.

    netCDF holds the whole dataset. CSV has a row for each planned cell and each ``time`` or
    ``level``. It leaves out variables with a dimension such as ``k`` unless ``variables`` names
    them, in which case it has a row for each ``k`` too.

    Parameters
    ----------
    store
        The store's path or URL.
    out
        A local file whose name ends in ``.csv`` or ``.nc``.
    variables
        The variables to write. The default is all of them.
    overwrite
        Replace the file if it exists.

    Examples
    --------
    >>> import sweep
    >>> config = {"model": "supermarket", "N": 10, "lam": 0.5, "horizon": 1000}
    >>> ds = sweep.run(config, "small.zarr")
    >>> sweep.export("small.zarr", "small.csv", ["mean_queue"])
    >>> "mean_queue" in sweep.read_text("small.csv").splitlines()[0]
    True
    """
    path = Path(out).expanduser()
    write = {".csv": _write_csv, ".nc": _write_netcdf}.get(path.suffix.lower())
    if write is None or "://" in str(out):
        raise InputError(f"out = {str(out)!r}: give a local file that ends in .csv or .nc")
    if path.is_dir() or (path.exists() and not overwrite):
        mend = "" if path.is_dir() else f", or give {option('overwrite', True)}"
        raise InputError(f"{out} is already there: choose another name{mend}")
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent}: make it, or choose another name")

    group = checked(store)
    group.variables = {n: a for n, a in group.variables.items() if not n.startswith(f"{PRIVATE}/")}
    names = [variables] if isinstance(variables, str) else list(variables)
    for name in names:
        if name not in group.variables:
            raise unknown("variable", name, group.variables)
    if not names and write is _write_csv:
        names = [n for n, a in group.variables.items() if group.lengths.keys().isdisjoint(a.dims)]
    group.variables = {
        name: group.variables[name] for name in (STATUS, *(names or group.variables))
    }

    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        write(group, partial)
        partial.replace(path)
    except OSError as error:
        kind = InputError if isinstance(error, PermissionError) else SweepError
        reason = os.strerror(error.errno) if error.errno else error
        raise kind(f"cannot write {out}: {reason}") from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def _write_netcdf(group: Group, path: Path) -> None:
    results = dataset(group)
    results[STATUS].attrs["flag_values"] = np.arange(len(STATES), dtype=np.int8)
    results.drop_vars(list(results.data_vars)).to_netcdf(path, engine="h5netcdf")
    # One at a time, since each may be large.
    for name, variable in results.data_vars.items():
        encoding = {} if variable.dtype == object else {name: {"zlib": True, "complevel": 1}}
        alone = xr.Dataset({name: variable.variable.copy(deep=False)})
        alone.to_netcdf(path, mode="a", engine="h5netcdf", encoding=encoding)


def _write_csv(group: Group, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, table in enumerate(_tables(group)):
            # Python writes the same digits as NumPy does, and is quicker.
            reals = dict.fromkeys(table.select_dtypes("float64"), object)
            table.astype(reals).rename(columns=for_spreadsheet).to_csv(
                file, header=not number, index=False, lineterminator="\n"
            )


def _tables(group: Group) -> Iterator[pd.DataFrame]:
    further: dict[str, Any] = {
        dim: group.axes[dim] if dim in group.axes else np.arange(group.lengths[dim])
        for array in group.variables.values()
        for dim in array.dims[array.lead :]
    }
    along_model = {
        name: np.array([for_spreadsheet(value) for value in values], dtype=values.dtype)
        for name, array in group.coordinates.items()
        if array.dims == ("model",)
        for values in [read_all(group.files, array)]
    }
    planned = np.flatnonzero(group.read(STATUS) != NOT_PLANNED)
    step = max(1, _ROWS_AT_ONCE // math.prod(map(len, further.values())))
    for start in range(0, len(planned), step):
        cells = planned[start : start + step]
        model, *rest = np.unravel_index(cells, group.shape)
        columns: dict[str, Any] = {name: (_ROW, v[model]) for name, v in along_model.items()}
        columns |= {dim: (_ROW, group.axes[dim][i]) for dim, i in zip(CELL[1:], rest, strict=True)}
        order = [*columns, *further, *group.variables]
        for name, array in group.variables.items():
            places = cells if array.lead == len(CELL) else cells // group.shape[-1]
            rows = read_cells(group.files, array, places)
            if array.dtype == "string":
                rows = np.array([for_spreadsheet(text) for text in rows], dtype=object)
            columns[name] = ((_ROW, *array.dims[array.lead :]), rows)
        columns[STATUS] = (_ROW, np.array(STATES)[columns[STATUS][1]])
        yield xr.Dataset(columns, further).to_dataframe([_ROW, *further]).reset_index()[order]
