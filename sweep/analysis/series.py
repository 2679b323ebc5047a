"""One stored variable as independent values over seeds, whose mean is its estimate."""

import math
from typing import NamedTuple, cast

import numpy as np
import xarray as xr

from ..metrics.quantiles import LEVELS, NAMED
from .intervals import CELL_FREEDOM, error_between, error_within, mean, quantile
from .pooling import pooled_quantile
from .variables import LOG, finished, ladder_name, named_quantiles, predates_bias_bounds


class Series(NamedTuple):
    """Values over cells, with NaN for no result."""

    values: xr.Variable
    errors: xr.Variable
    """The standard error of each value from within its cell, or NaN."""
    bias: xr.Variable
    """A bound on the bias of the mean at each point."""

    def where(self, kept: xr.Variable, other: "Series") -> "Series":
        return Series(*(a.where(kept, b) for a, b in zip(self, other, strict=True)))

    def error(self) -> xr.Variable:
        """The standard error of the mean."""
        return cast(
            xr.Variable, error_between(self.values).fillna(error_within(self.values, self.errors))
        )

    def relative_error(self) -> xr.Variable:
        """The relative standard error of the mean, or 0 if any value is negative."""
        with np.errstate(invalid="ignore", divide="ignore"):
            ratio = self.error() / mean(self.values)
        return cast(xr.Variable, ratio.where(~(self.values < 0).any("seed")).fillna(0))


def stored(ds: xr.Dataset, name: str) -> Series:
    """A stored variable in the finished cells, with its standard errors and bias bound."""
    values = finished(ds, name)
    errors, bias = finished(ds, f"{name}_se"), finished(ds, f"{name}_bias")
    if bias.notnull().any():
        # A cell without a bound has no bias, unless it was written before bounds were stored.
        unbiased = bias.isnull() & values.notnull() & ~predates_bias_bounds(ds)
        bias = bias.where(~unbiased, 0)
    return Series(values, errors, mean(bias).fillna(0))


def pooled(
    ds: xr.Dataset, metric: str, own: Series, ending: str = ""
) -> tuple[Series, xr.Variable] | None:
    """A quantile pooled over seeds, and the relative error of the fraction of jobs beyond it.

    Returns None unless the metric is a quantile of a stored distribution. With ``ending="_cv"``,
    the control-variate distribution is used wherever every seed has it.
    """
    named = named_quantiles(metric)
    if not (named and all(name in ds for name in named)):
        return None
    level = NAMED[metric.rpartition("_")[2]]
    like, ladder = own.values.transpose(..., "seed"), finished(ds, ladder_name(metric) + ending)

    def pool(times: xr.Variable, levels: tuple[float, ...]) -> list[xr.Variable]:
        times = times.where(like.notnull()).transpose(*like.dims, ...)
        return [like.copy(data=x) for x in pooled_quantile(times.values, levels, level)]

    whole, parts = xr.Variable((), False), []
    if ladder.size == like.size * len(LEVELS):
        held = ladder.notnull().all(set(ladder.dims) - set(like.dims))
        whole, parts = (held | like.isnull()).all("seed"), pool(ladder, LEVELS)
    if not whole.all():
        # Older cells keep only the named quantiles.
        times = xr.Variable.concat([finished(ds, name) for name in named], "_level")
        coarse = pool(times, tuple(NAMED.values()))
        parts = [a.where(whole, b) for a, b in zip(parts or coarse, coarse, strict=True)]
    values, shares = parts
    bounds = finished(ds, f"{ladder_name(metric)}{ending}_bias")
    if bounds.size == like.size * len(LEVELS):
        (rung,) = set(bounds.dims) - set(like.dims)
        own = own._replace(bias=mean(bounds.isel({rung: LEVELS.index(level)})).fillna(0))
    return own._replace(values=values), own._replace(values=shares).relative_error()


def in_logarithms(ds: xr.Dataset, metric: str, logs: Series) -> Series:
    """For ``log10_X``: the logarithm of the mean of X, plus each seed's effect to first order."""
    top = logs.values.max("seed")
    with np.errstate(invalid="ignore", divide="ignore"):
        ratios = 10 ** (logs.values - top)
        centre = top + np.log10(mean(ratios))
    values = centre + (ratios / mean(ratios) - 1) / math.log(10)
    errors = _relative_errors(ds, metric) * ratios / mean(ratios) / math.log(10)
    values = values.where(np.isfinite(top), top).where(logs.values.notnull())
    return logs._replace(values=values, errors=errors)


def _relative_errors(ds: xr.Dataset, metric: str) -> xr.Variable:
    """The relative errors of X for ``log10_X``, rescaled to ``CELL_FREEDOM`` degrees of freedom."""
    own = f"{metric.removeprefix(LOG)}_relative_error"
    freedom = finished(ds, "degrees_of_freedom").fillna(CELL_FREEDOM)
    scale = quantile(freedom) / quantile(xr.Variable((), CELL_FREEDOM))
    return finished(ds, own if own in ds else "relative_error") * scale
