"""Finding a metric in a dataset, with the variables that are stored beside it.

The analysis computes on ``xr.Variable``, which has dimensions but no coordinates to align, and is
several times quicker for that. ``labelled`` puts the coordinates back.
"""

from collections.abc import Callable, Mapping
from typing import cast

import numpy as np
import xarray as xr

from ..edits import edited
from ..errors import InputError, unknown
from ..metrics.quantiles import NAMED

DONE, FAILED, NOT_PLANNED = 1, 2, 3
LOG = "log10_"
BOOKKEEPING = frozenset(
    {
        *("status", "warmup", "horizon", "relaxation_time", "too_short", "unstable", "crossings"),
        *("precision", "budget", "target_half_width", "precision_met"),
    }
)
"""The variables that record a run's settings and diagnostics."""
COMPANIONS = ("_se", "_cv", "_cv_bias", "_known")
"""The suffixes of variables that only support the estimate of another variable."""

_NEVER_MAIN = BOOKKEEPING | {"events", "elapsed", "max_queue"}
_BLOCK = 2**21


def with_all_dimensions(ds: xr.Dataset) -> xr.Dataset:
    """A dataset that has the four dimensions and ``status``, even after a selection."""
    if not isinstance(ds, xr.Dataset):
        raise InputError(f"give a dataset, such as sweep.open(store), not {type(ds).__name__}")
    for dim in ("seed", "lam", "N", "model"):
        if dim not in ds.coords:
            raise InputError(f"the dataset has no coordinate {dim}: select without drop=True")
        if not ds[dim].ndim:
            ds = ds.expand_dims(dim)
    if "status" not in ds:
        cells = xr.broadcast(ds["model"], ds["N"], ds["lam"], ds["seed"])[0]
        ds = ds.assign(status=xr.full_like(cells, DONE, dtype=np.int8))
    return ds


def find_metric(ds: xr.Dataset, metric: str | None) -> str:
    """The stored variable that a name means. None means the main result."""
    if metric is None:
        return next(iter(main_results(ds)))
    stored = _numeric(ds)
    stored += [name.removeprefix(LOG) for name in stored if name.startswith(LOG)]
    by_case = {name.lower(): name for name in stored}
    if metric in stored or metric.lower() in by_case:
        return metric if metric in stored else by_case[metric.lower()]
    if not (ds["status"] == DONE).any():  # a store has no result variables until a cell is done
        return metric
    raise unknown("metric", metric, set(stored))


def main_results(ds: xr.Dataset) -> dict[str, xr.Variable]:
    """Each metric that is some model's main result, and a mask of those models."""
    stored = _numeric(ds)
    results = [
        name for name in stored if "seed" in ds.variables[name].dims and name not in _NEVER_MAIN
    ]
    observables = [name for end in ("_se", "_limit") for name in results if name + end in ds]
    usual = [name for name in ("mean_queue", "probability") if name in stored]
    candidates = [*usual, *observables, *results]
    named = ds["main_result"].values if "main_result" in ds.coords else ""
    mains = [name if name in stored else "" for name in np.broadcast_to(named, ds["model"].size)]
    # If the store does not name a model's main result, use the first candidate with values.
    begun = in_state(ds, DONE).any(["N", "lam", "seed"]).values
    for name in candidates:
        if (np.array(mains, bool) | ~begun).all():
            break
        has = ds.variables[name].notnull().any(set(ds[name].dims) - {"model"})
        held = np.broadcast_to(has.values, len(mains))
        mains = [main or (name if holds else "") for main, holds in zip(mains, held, strict=True)]
    order = [name for name in dict.fromkeys([*candidates, *mains]) if name and name in mains]
    order = order or [*candidates, "mean_queue"][:1]
    each = xr.Variable("model", [main or order[0] for main in mains])
    return {name: each == name for name in order}


def without_stale(ds: xr.Dataset, metric: str) -> xr.Dataset:
    """Drop the companion variables that are out of date because the user edited the metric."""
    changed = edited(ds, metric)
    if changed is None:
        return ds
    beside = [name for name in _numeric(ds) if name.startswith(f"{metric}_")]
    law = ladder_name(metric), f"{ladder_name(metric)}_cv", *named_quantiles(metric)
    beside += [name for name in (LOG + metric, *law) if name in ds]
    stale = [name for name in beside if bool(edited(ds, name)) != changed]
    if not stale:
        return ds
    # Theory is blanked and not dropped, so that a summary keeps its variables.
    blank = {name: ds[name] * np.nan for name in stale if "seed" not in ds[name].dims}
    return ds.drop_vars(stale).assign(blank)


def ladder_name(metric: str) -> str:
    """The name of the variable with all the quantiles of this metric's distribution."""
    return f"{metric.rpartition('_')[0]}_quantiles"


def named_quantiles(metric: str) -> list[str]:
    """All the named quantiles of this metric's distribution, or [] if it is not one of them."""
    law, _, ending = metric.rpartition("_")
    return [f"{law}_{name}" for name in NAMED] if ending in NAMED else []


def finished(ds: xr.Dataset, name: str) -> xr.Variable:
    """A variable in the cells that are done. It is NaN elsewhere, or if the store lacks it."""
    done = in_state(ds, DONE)
    if name not in ds:
        return xr.Variable(done.dims, np.broadcast_to(np.nan, done.shape))
    values = ds.variables[name].to_base_variable()
    if done.data.all() and set(done.dims) <= set(values.dims):
        return xr.Variable(values.dims, np.asarray(values.data, float))
    return cast(xr.Variable, values.astype(float, copy=False).where(done))


def predates_bias_bounds(ds: xr.Dataset) -> xr.Variable:
    """The cells written before bias bounds were stored. They have no relaxation time either."""
    return cast(xr.Variable, finished(ds, "relaxation_time").isnull())


def in_state(ds: xr.Dataset, status: int) -> xr.Variable:
    """The cells that have this status."""
    return ds.variables["status"] == status


def theory(ds: xr.Dataset, metric: str, kind: str) -> xr.Variable | None:
    """A stored theory value of a metric, such as its ``limit``."""
    return ds.variables.get(f"{metric.removesuffix('_cv')}_{kind}")


def in_blocks(
    reduce: Callable[[xr.Dataset], xr.Dataset], ds: xr.Dataset, metric: str, *dims: str
) -> xr.Dataset:
    """Compute ``reduce(ds)``. A large metric is split along ``dims``, then its own dimensions."""
    own = ds.get(metric, ds["status"])
    size = max(own.size, ds.get(ladder_name(metric), own).size)
    further = [str(dim) for dim in own.dims if dim not in ds["status"].dims]
    splits = [dim for dim in (*dims, *further) if ds.sizes[dim] > 1]
    if size <= _BLOCK or not splits:
        return reduce(ds)
    dim = splits[0]
    step = max(ds.sizes[dim] * _BLOCK // size, 1)
    parts = [
        in_blocks(reduce, ds.isel({dim: slice(first, first + step)}), metric, *dims)
        for first in range(0, ds.sizes[dim], step)
    ]
    return xr.concat(parts, dim, data_vars="minimal", coords="minimal", compat="override")


def labelled(found: Mapping[str, xr.Variable], ds: xr.Dataset) -> xr.Dataset:
    """Results with the dataset's coordinates, and their dimensions in the store's order."""
    plain = {name: (array.dims, array.data) for name, array in found.items()}
    dims = {dim for array in found.values() for dim in array.dims}
    kept = {name for name in ds.coords if set(ds.variables[name].dims) <= dims} - set(found)
    result = ds.drop_vars(set(ds.variables) - kept).assign(plain)
    result.attrs, result.encoding = {}, {}
    return result.transpose("model", "N", "lam", ..., missing_dims="ignore")


def _numeric(ds: xr.Dataset) -> list[str]:
    return [str(name) for name in ds.data_vars if ds.variables[name].dtype.kind in "biuf"]
