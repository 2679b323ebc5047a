"""The numbers behind each view, as a dataset whose variables are the drawing's columns."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from sweep.analysis import remarks, variables
from sweep.analysis.compare import compare
from sweep.analysis.convergence import power_laws
from sweep.analysis.rounding import rounded
from sweep.analysis.summary import summarize
from sweep.analysis.units import common_unit

from . import parameters

QUANTILES = {"sojourn_p50": 50, "sojourn_p95": 95, "sojourn_p99": 99, "sojourn_p999": 99.9}
_COLUMNS = ("estimate", "half_width", "seeds", "limit", "refined", "approximation", "exact")
_RUNS = 3
# Lines that are closer than this share of the axis look like one.
_COINCIDENT = 0.02
_MOST_BLOCKS = {"N": 12, "lam": 50}


def estimates(ds: xr.Dataset, metric: str, estimator: str = "best") -> xr.Dataset:
    """A metric with its interval and its theory, at the planned points."""
    summary = summarize(ds, metric, estimator=estimator, unit=common_unit(ds, metric))
    table = summary[[name for name in _COLUMNS if name in summary]].assign(remark=_brief(summary))
    return table.where(summary["planned"] > 0)


def against_parameter(ds: xr.Dataset, metric: str, against: str) -> xr.Dataset:
    """``estimates``, with a line for each set of models that differ only in one parameter."""
    return parameters.regrouped(estimates(ds, metric), ds, against)


def tails(ds: xr.Dataset, name: str) -> xr.Dataset:
    """A tail down to the deepest level that the runs saw, and its theory a little further."""
    table = estimates(ds, name)
    seen = table["estimate"]
    table["estimate"] = table["estimate"].where(seen > 0)
    floor = seen.where(seen > 0).fillna(1).min("k") / 100
    for curve in set(table) & {"limit", "refined", "approximation", "exact"}:
        table[curve] = table[curve].where(table[curve] >= floor)
    depth = np.flatnonzero((seen > 0).any(set(seen.dims) - {"k"})).max(initial=0)
    return table.isel(k=slice(depth + 2))


def errors(ds: xr.Dataset, metric: str, kind: str) -> xr.Dataset:
    """The ``"bias"`` of a metric, or the ``"mean square"`` error, with the power law that fits.

    Where the confidence interval contains 0, a log axis would show only noise, so the table gives
    an ``upper_bound`` instead.
    """
    table = estimates(ds, metric)
    if kind == "bias":
        limit = table.get("limit", np.nan)
        theory = abs(table.get("refined", np.nan) - limit)
        table = table[["half_width", "seeds", "remark"]].assign(
            estimate=abs(table["estimate"] - limit)
        )
        table["limit"] = theory
        if table["estimate"].isnull().all():
            return table
    unresolved = table["estimate"] <= table["half_width"]
    table["upper_bound"] = (table["estimate"] + table["half_width"]).where(unresolved)
    for name in ("estimate", "half_width"):
        table[name] = table[name].where(~unresolved)
    fit = power_laws(ds, metric, [kind]).sel(error=kind, drop=True)
    N = table["N"].astype(float)
    within = (fit["first_N"] <= N) & (fit["last_N"] >= N)
    table["fit"] = (abs(fit["constant"]) * N ** fit["exponent"]).where(within)
    doubt = xr.DataArray("").where(fit["reliable"] | fit["exponent"].isnull(), " (not reliable)")
    table["note"] = _notes(_slope, fit["exponent"], fit["exponent_half_width"]) + doubt
    return table


def paths(ds: xr.Dataset, metric: str) -> xr.Dataset:
    """The mean path, a few single runs, and the spread that theory expects of one run."""
    table = estimates(ds, metric)
    if (sd := variables.theory(ds, metric, "sd")) is not None:
        table["sd"] = sd
    first = ds.isel(seed=slice(_RUNS if ds.sizes["seed"] > 1 else 0))
    for run in range(first.sizes["seed"]):
        table[f"run_{run}"] = first[metric].isel(seed=run, drop=True)
    return table


def correlations(ds: xr.Dataset) -> xr.Dataset:
    """Correlations from distance 1 on, since the value at distance 0 would dominate the scale."""
    return estimates(ds, "correlation").sel(distance=slice(1, None))


def overflows(ds: xr.Dataset) -> xr.Dataset:
    """The probability, and a line of the theory's slope through the highest level measured."""
    table = estimates(ds, "log10_probability")
    if "rate" in ds:
        level = table["level"]
        last = level.where(np.isfinite(table["estimate"])).max("level")
        anchor = table["estimate"].where(level == last).sum("level", min_count=1)
        rate = ds["rate"].max("level") if "level" in ds["rate"].dims else ds["rate"]
        table["decay"] = anchor - rate * (level - last) / math.log(10)
        table["note"] = _notes(_decay, rate)
    table["covered_by"] = _covering(table["estimate"], "level")
    return table


def latencies(ds: xr.Dataset) -> xr.Dataset:
    """The quantiles of the sojourn time, along a dimension of their own."""
    held = {name: share for name, share in QUANTILES.items() if name in ds}
    table = xr.concat([estimates(ds, name) for name in held], "quantile")
    return table.assign_coords(quantile=list(held.values()))


def differences(ds: xr.Dataset, metric: str, a: str, b: str) -> xr.Dataset:
    """Model ``a`` minus model ``b``. Empty where the two share no cell."""
    if not (ds["status"].sel(model=[a, b]) != variables.NOT_PLANNED).all("model").any():
        nothing = xr.full_like(ds["status"].isel(model=0, seed=0, drop=True), np.nan, float)
        return xr.Dataset({"estimate": nothing})
    paired = compare(ds, a, b, metric, unit=common_unit(ds, metric))
    table = paired[["difference", "half_width", "seeds"]].rename(difference="estimate")
    return table.assign(remark=_brief(paired))


def cells(ds: xr.Dataset) -> xr.Dataset:
    """How many cells are in each state. A long axis is cut into blocks, named by their ends."""
    states = {"pending": 0, "done": variables.DONE, "failed": variables.FAILED}
    table = xr.Dataset({name: (ds["status"] == code).sum("seed") for name, code in states.items()})
    for dim, most in _MOST_BLOCKS.items():
        size = math.ceil(ds.sizes[dim] / most)
        blocks = np.split(ds[dim].values, range(size, ds.sizes[dim], size))
        names = ["–".join(dict.fromkeys((str(each[0]), str(each[-1])))) for each in blocks]
        summed: Any = table.drop_vars(dim).coarsen({dim: size}, boundary="pad")
        table = summed.sum().assign_coords({dim: np.array(names, dtype=object)})
    order = sum(xr.DataArray(np.arange(table.sizes[dim]), dims=dim) for dim in _MOST_BLOCKS)
    planned = sum(table[name] for name in states) > 0
    return table.assign(order=order).where(planned)


def _brief(result: xr.Dataset) -> xr.DataArray:
    """The short names of each point's causes of doubt, or None."""
    names = {remark: remarks.brief(remark) or None for remark in set(result["remark"].values.flat)}
    return result["remark"].copy(data=np.frompyfunc(names.get, 1, 1)(result["remark"].values))


def _covering(values: xr.DataArray, over: str) -> xr.DataArray:
    """For each model, the number of models that are drawn later and cover its line."""
    lines = values.variable
    others = xr.Variable(["other" if dim == "model" else dim for dim in lines.dims], lines.data)
    span = lines.max(["model", over]) - lines.min(["model", over])
    order = np.arange(lines.sizes["model"])
    later = xr.Variable("other", order) > xr.Variable("model", order)
    return xr.DataArray(
        ((abs(lines - others).max(over) <= _COINCIDENT * span) & later).sum("other")
    )


def _decay(rate: float) -> str:
    """The slope on a log10 axis, from a decay rate that is in natural logarithms."""
    return f"slope {-rate / math.log(10):.4g} per job".replace(" -", " −")


def _slope(exponent: float, half_width: float) -> str:
    text = " ± ".join(rounded(exponent, half_width)) if half_width > 0 else f"{exponent:.2f}"
    return f"slope {text}".replace("-", "−")


def _notes(write: Callable[..., str], *values: xr.DataArray) -> xr.DataArray:
    numbers = zip(*(array.values.ravel().tolist() for array in values), strict=True)
    texts = [write(*each) if math.isfinite(each[0]) else "" for each in numbers]
    return values[0].copy(data=np.array(texts, dtype=object).reshape(values[0].shape))
