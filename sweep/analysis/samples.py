"""One metric as a sample over seeds, with the skewness and bias that widen its interval."""

import math
from typing import NamedTuple, cast

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from ..errors import unknown
from ..estimation.skew import skew_of
from . import doubts, intervals, series
from .intervals import error_between, error_within, mean, root_sum_of_squares
from .remarks import Cause
from .series import Series
from .variables import LOG, finished, ladder_name, main_results, predates_bias_bounds, theory

_ESTIMATORS = ("best", "plain", "control variate")
# A relative standard error above this means that fewer than about 100 episodes were seen.
_FEW_EVENTS = 0.15
# A Poisson count with a higher mean is 0 less than 2.5% of the time.
_MOST_MISSED = 3.7
# How many half-widths an estimate may be from an exact value, and from the other estimator. The
# second is larger because a false alarm also discards the control variate.
_FROM_EXACT, _FROM_OTHER = 2, 3
_CLEAR_GAIN, _LEAST_SEEDS = 4, 4
_ROUNDING, _NOISELESS = 1e-12, 1e-6
# In a run of this many relaxation times, the 32 batches are practically independent.
_INDEPENDENT = 128
# Where one of these coordinates is 0, every run has the same value by definition.
_ORIGINS = ("k", "time", "distance")
# The causes that remain where a value is known exactly.
_OF_ANY_VALUE = Cause.UNSTABLE.bit | Cause.MIXED.bit


class Sample(NamedTuple):
    """Independent values over ``seed`` whose mean is the estimate. NaN marks no result."""

    values: xr.Variable
    errors: xr.Variable
    """The standard error of each value from within its cell, or NaN."""
    controlled: xr.Variable
    """Where the values use the control variate. This and the later fields are per point."""
    skew: xr.Variable
    """The skewness of the mean, which widens the interval."""
    unseen: xr.Variable
    """A bound on errors that the runs cannot reveal: truncation bias, or events never seen."""
    causes: xr.Variable
    """The bits of each ``Cause`` for doubt."""

    @property
    def estimator(self) -> xr.Variable:
        return self.controlled.copy(data=np.where(self.controlled, "control variate", "plain"))

    def half_width(self, pooled: xr.Variable | bool = False) -> xr.Variable:
        """Half the 95% interval of the mean."""
        return intervals.half_width(self.values, self.errors, self.skew, pooled) + self.unseen


def sample(ds: xr.Dataset, metric: str, estimator: str = "best") -> Sample:
    """The sample of a metric over the finished cells, using the better estimator at each point.

    For a variable ``log10_X``, the sample's mean is the logarithm of the mean of X. For a quantile,
    it is the quantile of the distribution pooled over seeds.
    """
    estimator = estimator.strip().lower().replace("-", " ").replace("_", " ")
    if estimator not in _ESTIMATORS:
        raise unknown("estimator", estimator, _ESTIMATORS)
    if metric.endswith("_cv") and metric.removesuffix("_cv") in ds:
        metric, estimator = metric.removesuffix("_cv"), "control variate"
    chosen = plain = series.stored(ds, metric)
    causes = doubts.of_runs(ds)
    controlled = xr.full_like(plain.values.count("seed"), metric.endswith("_cv"), dtype=bool)
    if metric.startswith(LOG):
        chosen = series.in_logarithms(ds, metric, plain)
        noise, skew = chosen.error() * math.log(10), 0 * chosen.bias
    elif pooled := series.pooled(ds, metric, plain):
        chosen, noise = pooled
        if estimator != "plain" and f"{ladder_name(metric)}_cv" in ds:
            control, controlled = _pooled_control(ds, metric, plain, chosen, estimator)
            chosen = control.where(controlled, chosen)
        # The density converts a fraction of jobs to a time, and is as uncertain as that fraction.
        skew = skew_of(2 * noise)
    else:
        noise = plain.relative_error()
        skew = skew_of(noise) * ("horizon" in ds)
        if set(plain.values.dims) == set(ds["status"].dims):
            causes = causes | Cause.HEAVY_TAIL.at(doubts.heavy_tailed(ds))
        if f"{metric}_cv" in ds:
            control = series.stored(ds, f"{metric}_cv")
            controlled, against = _choose(ds, metric, estimator, plain, control, noise)
            chosen, causes = control.where(controlled, plain), causes | against

    never = ((plain.values == 0) | plain.values.isnull()).all("seed") & ~_at_origin(ds, plain)
    never = never & ~controlled & (not metric.startswith(LOG))
    unseen = chosen.bias.where(~never, _most_unseen(ds, plain))
    found = Sample(chosen.values, chosen.errors, controlled, skew, unseen, causes)
    own = Cause.FEW_EVENTS.at(noise > _FEW_EVENTS).where(~never, Cause.NEVER_SEEN.bit)
    # The other checks trust the interval, so skip them where it is already in doubt.
    own = own.where(own > 0, _check(ds, metric, found, plain))
    known = finished(ds, f"{metric}_known").count("seed") == plain.values.count("seed").clip(1)
    unseen, causes = unseen.where(~known, 0), (causes | own).where(~known, causes & _OF_ANY_VALUE)
    errors = found.errors.where(~(known | never), 0)
    return found._replace(errors=errors, unseen=unseen, causes=causes)


def _pooled_control(
    ds: xr.Dataset, metric: str, plain: Series, pooled: Series, estimator: str
) -> tuple[Series, xr.Variable]:
    """A pooled quantile estimated with control variates, and the points at which to use it."""
    control = (series.pooled(ds, metric, plain, "_cv") or (pooled,))[0]
    ladder = finished(ds, f"{ladder_name(metric)}_cv")
    held = ladder.notnull().all(set(ladder.dims) - set(plain.values.dims))
    usable = (held == plain.values.notnull()).all("seed") & held.any("seed")
    if estimator == "best":
        # Quantiles have no within-cell errors, so require a gain too large to be chance.
        clear = _CLEAR_GAIN * error_between(control.values) < error_between(pooled.values)
        usable = usable & clear & (held.sum("seed") >= _LEAST_SEEDS)
    return control, usable


def _choose(
    ds: xr.Dataset,
    metric: str,
    estimator: str,
    plain: Series,
    control: Series,
    noise: xr.Variable,
) -> tuple[xr.Variable, xr.Variable]:
    """Where to use the control variate, and the causes for doubt that it brings."""
    usable = (control.values.isnull() == plain.values.isnull()).all("seed")
    usable = usable & plain.values.notnull().any("seed")
    better, apart, truncated = _judge(ds, metric, plain, control)
    apart = apart & (noise <= _FEW_EVENTS) & plain.values.fillna(0).any("seed")
    for main, led in main_results(ds).items():
        if main != metric and f"{main}_cv_se" in ds:
            lead = _judge(ds, main, series.stored(ds, main), series.stored(ds, f"{main}_cv"))
            better = better if f"{metric}_cv_se" in ds else better.where(~led, lead[0])
            apart, truncated = apart | (led & lead[1]), truncated | (led & lead[2])
    if estimator == "best":
        # If a run never saw the event, its estimate consists only of the correction term.
        usable = usable & better & ~apart & (plain.values != 0).all("seed")
    usable = usable & (estimator != "plain")
    return usable, Cause.ESTIMATORS_DISAGREE.at(apart) | Cause.TRUNCATED.at(truncated & usable)


def _judge(
    ds: xr.Dataset, metric: str, plain: Series, control: Series
) -> tuple[xr.Variable, xr.Variable, xr.Variable]:
    """Where the control variate is better, disagrees with the plain mean, or may hide a bias."""
    # Compare the errors within cells, which have many degrees of freedom. The spread across a few
    # seeds would favour whichever estimator is narrow by chance, and lower the coverage.
    own, others = root_sum_of_squares(control.errors), root_sum_of_squares(plain.errors)
    better = (control.errors.notnull() | plain.errors.isnull()).all("seed") & (
        own.fillna(0) < others
    )
    gaps = plain.values - control.values
    width = intervals.half_width(gaps, plain.errors + control.errors, pooled=True)
    apart = _apart(mean(gaps), _FROM_OTHER * width + control.bias, mean(plain.values))
    older = (predates_bias_bounds(ds) & control.errors.notnull()).any("seed")
    return better, apart, older & (own < _NOISELESS * abs(mean(control.values)))


def _apart(gap: xr.Variable, allowed: xr.Variable, size: xr.Variable) -> xr.Variable:
    return abs(gap) > allowed + _ROUNDING * (1 + abs(size))


def _check(ds: xr.Dataset, metric: str, found: Sample, plain: Series) -> xr.Variable:
    """The causes of doubt from a sample's internal consistency and from any exact value."""
    width, count = found.half_width(), found.values.count("seed")
    estimate, between = mean(found.values), error_between(found.values)
    within = error_within(found.values, found.errors)
    rounding = _ROUNDING * abs(estimate)
    with np.errstate(invalid="ignore", divide="ignore"):
        excess = (between / (within + rounding)) ** 2
    scattered = (excess > 4) & (chdtrc(count - 1, (count - 1) * excess) < 1e-5)
    same = (error_between(plain.values) == 0) & ~_at_origin(ds, plain)
    length = (finished(ds, "horizon") / finished(ds, "relaxation_time")).min("seed")
    # A single run relies on its batch means, which understate the error if the batches are short or
    # hold few events.
    unsure = (length < _INDEPENDENT) | (plain.relative_error() > _FEW_EVENTS / 2)
    causes = (
        Cause.SEEDS_DISAGREE.at(scattered)
        | Cause.NO_SPREAD.at(same & ~doubts.replayed_exactly(ds))
        | Cause.ONE_RUN.at((count == 1) & unsure & width.notnull())
        | Cause.NO_INTERVAL.at(width.isnull())
    )
    if (exact := theory(ds, metric, "exact")) is not None:
        width = _FROM_EXACT * width + ds.variables.get("exact_error", 0 * width).fillna(0)
        causes = causes | Cause.NOT_EXACT.at(_apart(estimate - exact, width, estimate) & ~same)
    return causes


def _at_origin(ds: xr.Dataset, plain: Series) -> xr.Variable:
    found = xr.Variable((), False)
    for dim in set(_ORIGINS) & set(ds.coords):
        if set(ds.variables[dim].dims) <= set(plain.values.dims):
            found = found | (ds.variables[dim].to_base_variable() == 0)
    return found


def _most_unseen(ds: xr.Dataset, plain: Series) -> xr.Variable:
    """An upper bound on a fraction that was 0 in every independent observation of the system."""
    looks = finished(ds, "horizon") / finished(ds, "relaxation_time")
    looks = looks.where(np.isfinite(looks), 1).clip(1)
    return cast(
        xr.Variable, (_MOST_MISSED / looks.where(plain.values.notnull()).sum("seed")).clip(max=1)
    )
