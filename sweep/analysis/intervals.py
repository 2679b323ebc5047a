"""The 95% confidence interval for a mean over ``seed``. NaN marks a missing value."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import stdtrit

from ..arrays import Floats, Ints
from ..estimation.skew import widening

CELL_FREEDOM = 31
"""The degrees of freedom of a standard error from within one cell."""

_UPPER = 0.975


def mean(values: xr.Variable) -> xr.Variable:
    """The mean over the seeds that have a value."""
    return _over_seeds(values, _mean)


def error_between(values: xr.Variable) -> xr.Variable:
    """The standard error of the mean, from the spread of the seeds. NaN with fewer than two."""

    def error(x: Floats) -> Floats:
        spread, seeds = _root_sum_of_squares(x - _mean(x)[..., None]), _count(x)
        return np.where(seeds > 1, spread, np.nan) / (seeds * (seeds - 1)) ** 0.5

    return _over_seeds(values, error)


def error_within(values: xr.Variable, errors: xr.Variable) -> xr.Variable:
    """The standard error of the mean, from the errors within cells. NaN unless each has one."""
    seeds, errors = values.count("seed"), errors.where(values.notnull())
    complete = errors.count("seed") == seeds
    return cast(xr.Variable, root_sum_of_squares(errors).where(complete) / seeds)


def half_width(
    values: xr.Variable,
    errors: xr.Variable,
    skew: xr.Variable | float = 0.0,
    pooled: xr.Variable | bool = False,
) -> xr.Variable:
    """The 95% half-width, by Student's t across seeds.

    With one seed, and where ``pooled`` is true, it comes from the standard errors within cells.
    """
    seeds = values.count("seed")
    width = quantile(seeds - 1) * error_between(values)
    if (from_within := pooled | (seeds == 1)).any():
        within = quantile(CELL_FREEDOM * seeds) * error_within(values, errors)
        width = within.where(from_within).fillna(width)
    return cast(xr.Variable, width * widening(skew))


def root_sum_of_squares(values: xr.Variable) -> xr.Variable:
    """The root sum of squares over seeds, scaled so that values like 1e-200 do not underflow."""
    return _over_seeds(values, _root_sum_of_squares)


def quantile(freedom: xr.Variable) -> xr.Variable:
    """Student's t for a two-sided 95% interval. NaN with no degree of freedom."""
    distinct, places = np.unique(freedom.values, return_inverse=True)
    table = stdtrit(np.where(distinct > 0, distinct, np.nan), _UPPER)
    return freedom.copy(data=table[places].reshape(freedom.shape))


def _over_seeds(values: xr.Variable, reduce: Callable[[Floats], NDArray[Any]]) -> xr.Variable:
    """Reduce in plain NumPy. On a small store, most of xarray's time goes into its own checks."""
    seed_last = np.moveaxis(np.asarray(values.data, float), values.get_axis_num("seed"), -1)
    with np.errstate(invalid="ignore", divide="ignore"):
        return xr.Variable([dim for dim in values.dims if dim != "seed"], reduce(seed_last))


def _count(x: Floats) -> Ints:
    return np.asarray((~np.isnan(x)).sum(axis=-1))


def _mean(x: Floats) -> Floats:
    return np.asarray(np.nansum(x, axis=-1) / _count(x))


def _root_sum_of_squares(x: Floats) -> Floats:
    scale = np.fmax.reduce(abs(x), axis=-1, keepdims=True)
    return np.asarray(scale[..., 0] * np.nansum((x / scale) ** 2, axis=-1) ** 0.5)
