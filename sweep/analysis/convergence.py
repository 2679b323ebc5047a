"""How fast the finite system approaches its large-N limit."""

from collections.abc import Collection
from typing import Any, cast

import numpy as np
import xarray as xr

from ..errors import InputError, option
from ..numerals import read_servers
from . import intervals, samples, variables
from .remarks import Cause, marks

# An error within this many half-widths of 0 is left out: its logarithm is noise.
_CLEAR_OF_ZERO = 2
_ROUNDING = 1e-12
# Any two points fit a power law exactly.
_LEAST_POINTS = 3


def convergence(
    ds: xr.Dataset, metric: str | None = None, *, min_N: int | str = 1, estimator: str = "best"
) -> xr.Dataset:
    """Fit error ≈ constant · N^exponent for each model and load, by least squares in logarithms.

    A value of N is used if its error is at least two half-widths from 0, and has the same sign as
    at the largest such N. A fit needs three of them. Runs with the same seed share random numbers
    across N, so the intervals come from a jackknife over seeds, and need at least two seeds.

    Parameters
    ----------
    ds
        A dataset from ``sweep.open`` or ``sweep.run``.
    metric
        The metric whose bias is fitted. The default is the main result.
    min_N
        The smallest N to use.
    estimator
        As for ``summarize``.

    Returns
    -------
    xarray.Dataset
        Its dimension ``error`` has ``"mean square"`` (the stored ``squared_error``) and ``"bias"``
        (``metric`` minus its limit). The variables are ``exponent``, ``constant``, and
        ``n_times_error`` at the largest N of the fit, each with a 95% ``…_half_width``; ``theory``,
        the predicted ``n_times_error``; ``measured`` and ``points``, how many N have a result and
        how many are used; ``first_N``, ``last_N`` and ``seeds``. ``reliable`` and ``remark`` cover
        every N that is used.

    Examples
    --------
    >>> import sweep
    >>> config = {"model": "supermarket", "N": [10, 20, 40], "lam": 0.5, "horizon": 1000}
    >>> fit = sweep.convergence(sweep.run(config, "sizes.zarr"))
    >>> round(fit["exponent"].sel(error="bias").item())
    -1
    """
    return power_laws(ds, metric, ("mean square", "bias"), estimator, min_N)


def power_laws(
    ds: xr.Dataset,
    metric: str | None,
    errors: Collection[str],
    estimator: str = "best",
    min_N: int | str = 1,
) -> xr.Dataset:
    """As ``convergence``, for only some kinds of error."""
    ds = variables.with_all_dimensions(ds)
    ds = ds.isel(N=ds["N"].values >= read_servers(min_N))
    if ds.sizes["N"] < 2:
        raise InputError(
            f"a fit needs more than two values of N from {min_N} up: run more, such as "
            f"{option('N', [100, 1000, 10000])}"
        )
    metric = variables.find_metric(ds, metric)
    ds = variables.without_stale(variables.without_stale(ds, metric), "squared_error")
    limit, refined = (variables.theory(ds, metric, kind) for kind in ("limit", "refined"))
    fits = {}
    is_scalar = limit is None or set(limit.dims) <= set(ds["status"].dims)
    if "mean square" in errors and "squared_error" in ds and is_scalar:
        expected = variables.theory(ds, "squared_error", "limit")
        fits["mean square"] = _fit(ds, samples.sample(ds, "squared_error", estimator), 0, expected)
    if "bias" in errors and limit is not None:
        expected = None if refined is None else refined - limit
        fits["bias"] = _fit(ds, samples.sample(ds, metric, estimator), limit, expected)
    if not fits:
        notes = {str(note) for note in np.ravel(ds.get("theory_note", ())) if note}
        reason = "; ".join(sorted(notes)) or "sweep a model that has one, such as supermarket"
        raise InputError(f"the store has no large-N limit of {metric} to converge to: {reason}")
    result = xr.concat(list(fits.values()), "error").assign_coords(error=list(fits))
    return result.transpose("model", "lam", ..., "error").assign_attrs(metric=metric)


def _fit(
    ds: xr.Dataset, sample: samples.Sample, limit: Any, expected: xr.Variable | None
) -> xr.Dataset:
    errors = sample.values - limit
    error, count = intervals.mean(errors), errors.count("seed")
    width = sample.half_width()
    N = xr.Variable("N", ds["N"].values.astype(float))

    used = abs(error) > _CLEAR_OF_ZERO * width.fillna(0) + _ROUNDING * abs(limit)
    # The jackknife needs two seeds, so a point with one is used only if no point has more.
    used = used & (count >= count.max("N").clip(max=2))
    last = N.where(used).max("N") == N

    def at_last(values: xr.Variable) -> xr.Variable:
        return cast(xr.Variable, values.where(last).sum("N", min_count=1))

    sign = at_last(error / abs(error))
    used = used & (error * sign > 0)
    seeds = count.where(used).min("N").fillna(0).astype(int)
    exponent, intercept = _line(N, error * sign, used)

    without = (errors.sum("seed") - errors.fillna(0)) / (count - errors.notnull())
    present = errors.where(used).notnull().any("N")
    exponents, intercepts = (part.where(present) for part in _line(N, without * sign, used))
    constant = sign * np.exp(intercept)
    spread = _jackknife(exponents, seeds)
    causes = sample.causes.where(used | ~used.any("N"), 0).where(count > 0, 0)
    causes = causes.reduce(np.bitwise_or.reduce, "N") | Cause.FEW_SIZES.at(exponent.isnull())
    causes = causes | Cause.NO_INTERVAL.at(exponent.notnull() & spread.isnull())
    return variables.labelled(
        {
            "exponent": exponent,
            "exponent_half_width": spread,
            "constant": constant,
            "constant_half_width": abs(constant) * _jackknife(intercepts, seeds),
            "n_times_error": at_last(N * error),
            "n_times_error_half_width": at_last(N * width),
            "theory": at_last(N * (np.nan if expected is None else expected)),
            "measured": (count > 0).sum("N"),
            "points": used.sum("N"),
            "first_N": N.where(used).min("N"),
            "last_N": at_last(N),
            "seeds": seeds,
            **marks(causes, (count > 0).any("N")),
        },
        ds,
    )


def _line(
    N: xr.Variable, values: xr.Variable, used: xr.Variable
) -> tuple[xr.Variable, xr.Variable]:
    """The slope and intercept of log values against log N. NaN with too few points."""

    def average(array: xr.Variable) -> xr.Variable:
        return cast(xr.Variable, array.where(used, 0).sum("N", skipna=False) / used.sum("N"))

    with np.errstate(invalid="ignore", divide="ignore"):
        x, y = xr.ufuncs.log(N), xr.ufuncs.log(values)
        centred = x - average(x)
        slope = average(centred * (y - average(y))) / average(centred**2)
    slope = slope.where(used.sum("N") >= _LEAST_POINTS)
    return slope, average(y) - slope * average(x)


def _jackknife(replicates: xr.Variable, seeds: xr.Variable) -> xr.Variable:
    """Half the 95% interval, from a statistic computed without each seed in turn."""
    count = replicates.count("seed")
    spread = intervals.root_sum_of_squares(replicates - intervals.mean(replicates))
    return intervals.quantile(seeds - 1) * spread * ((count - 1) / count) ** 0.5
