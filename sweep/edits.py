"""Telling whether a user has changed a variable since the store was opened.

In-place arithmetic keeps a variable's name and attributes, so the values must be compared.
"""

from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

_KEY = "checksums"
_MIXER = np.uint64(0x9E3779B97F4A7C15)


def remember(ds: xr.Dataset, names: Iterable[Hashable]) -> xr.Dataset:
    """Add a two-byte checksum of each value of these variables to ``ds.encoding``."""
    floats = {name: ds.variables[name] for name in names if ds[name].dtype == np.float64}
    sums = {name: _checksums(variable) for name, variable in floats.items()}
    ds.encoding[_KEY] = xr.Dataset(sums, {dim: ds.variables[dim] for dim in ds.xindexes})
    return ds


def edited(ds: xr.Dataset, name: str) -> bool | None:
    """Whether any value of the variable differs from the stored one, or None if unknown."""
    try:
        sums = ds.encoding[_KEY]
        then = sums.variables[name]
        if not all(_same_labels(sums, ds, dim) for dim in then.dims):
            then = sums[name].sel({dim: ds[dim].values for dim in then.dims}).variable
    except KeyError:
        return None
    now = ds.variables[name].astype(float, copy=False)
    return bool(((_checksums(now) != then) & now.notnull()).any())


def _same_labels(one: xr.Dataset, other: xr.Dataset, dim: Hashable) -> bool:
    ours, theirs = one.variables.get(dim), other.variables.get(dim)
    return ours is not None and theirs is not None and np.array_equal(ours.data, theirs.data)


def _checksums(variable: xr.Variable) -> xr.Variable:
    with np.errstate(over="ignore"):
        mixed = variable.values.view(np.uint64) * _MIXER
    return xr.Variable(variable.dims, (mixed >> np.uint64(48)).astype(np.uint16))
