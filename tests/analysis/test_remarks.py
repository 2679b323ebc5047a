import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from synthetic import CELL, batch_errors, dataset, seeds

from sweep import compare, summarize
from sweep.analysis import variables
from sweep.analysis.pooling import pooled_quantile
from sweep.analysis.remarks import Cause, brief, split
from sweep.attachment import Attachment
from sweep.metrics.quantiles import LEVELS, NAMED

SHAPE = (1, 1, 2000, 8)


def steady(shape=SHAPE, models=("supermarket(d=2)",), **more):
    rng = np.random.default_rng(0)
    cells = {
        "mean_queue": rng.normal(3, 0.05, shape),
        "mean_queue_se": batch_errors(rng, 0.05, shape),
        "mean_queue_cv": rng.normal(3, 0.001, shape),
        "mean_queue_cv_se": batch_errors(rng, 0.001, shape),
    }
    more = {"horizon": 1e4, "relaxation_time": 10.0} | more
    return dataset(
        models, **cells | {name: value + np.zeros(shape) for name, value in more.items()}
    )


def names(summary):
    return {brief(remark) for remark in summary.remark.values.flat}


def test_every_cause_has_a_name_and_splits_from_the_others():
    texts = [cause.value for cause in Cause]
    assert split("; ".join(texts)) == texts
    assert all(len(brief(text)) < 25 and "," not in brief(text) for text in texts)


def test_sound_results_are_seldom_marked():
    ds = steady()
    summary = summarize(ds.assign(mean_queue_exact=3 + 0 * ds.status.isel(seed=0, drop=True)))
    assert summary.reliable.mean() > 0.99
    assert (summary.reliable == (summary.remark == "")).all()


@pytest.mark.parametrize(
    ("flags", "name"),
    [
        ({"too_short": 1}, "too short"),
        ({"too_short": 1, "unstable": 1}, "unstable"),
        ({"crossings": 2}, "several stable states"),
        ({"crossings": np.arange(8) * 100}, "several stable states"),
        ({"crossings": 20}, ""),
        ({"horizon": [1e4] * 4 + [2e4] * 4}, "mixed"),
        ({"horizon": [1e4] * 4 + [2e4] * 4, "precision": 0.1}, ""),
    ],
)
def test_what_the_runs_record_marks_every_metric_and_comparison(flags, name):
    ds = steady((2, 1, 3, 8), ("a", "b"), **flags)
    for flag in flags:
        ds[flag][0] = np.nan
    ds["mine"] = 2 * ds.mean_queue
    assert names(summarize(ds, "mine").sel(model="a")) == {""}
    assert names(summarize(ds, "mine").sel(model="b")) == {name}
    assert names(compare(ds, "a", "b")) == names(compare(ds, "b", "a")) == {name}


def test_estimators_that_disagree_give_the_plain_one_and_a_mark():
    ds = steady()
    ds["mean_queue_cv"] += 0.2
    summary = summarize(ds)
    assert (summary.estimator == "plain").all()
    assert all("estimators disagree" in name for name in names(summary))


def test_an_estimate_far_from_the_exact_value_is_marked():
    ds = steady().isel(lam=slice(20))
    ds["mean_queue_exact"] = 3.005 + 0 * ds.status.isel(seed=0, drop=True)
    assert names(summarize(ds)) == {"disagrees with exact"}
    ds["exact_error"] = 0.005 + 0 * ds.mean_queue_exact
    assert names(summarize(ds)) == {""}


def test_seeds_that_differ_more_than_their_errors_allow_are_marked():
    ds = steady().isel(lam=slice(20))
    ds["mean_queue_cv_se"] /= 20
    assert names(summarize(ds)) == {"seeds disagree"}


def test_a_truncations_bias_is_inside_the_interval_or_marked():
    ds = steady(mean_queue_cv=2.9997, mean_queue_cv_se=1e-9).isel(lam=slice(20))
    recorded = summarize(ds.assign(mean_queue_cv_bias=0 * ds.mean_queue + 3.1e-4))
    np.testing.assert_allclose(recorded.half_width, 3.1e-4)
    assert names(summarize(ds.drop_vars("relaxation_time"))) == {"truncated"}


def test_one_seeds_bias_counts_for_its_share_unless_the_others_are_too_old_to_have_a_bound():
    ds = steady(mean_queue_cv=2.9997, mean_queue_cv_se=1e-9).isel(lam=slice(20))
    first = ds.seed == ds.seed[0]
    ds = ds.assign(mean_queue_cv_bias=(0 * ds.mean_queue + 3.1e-4).where(first))
    np.testing.assert_allclose(summarize(ds).half_width, 3.1e-4 / ds.sizes["seed"])
    older = ds.assign(relaxation_time=ds.relaxation_time.where(first))
    np.testing.assert_allclose(summarize(older).half_width, 3.1e-4)


@pytest.mark.parametrize(
    ("service", "horizon", "name"),
    [
        ("lognormal(sigma=1.5)", 1e4, "heavy tail"),
        ("lognormal(sigma=1.5)", 1e7, ""),
        ("pareto(alpha=3.5)", 1e9, "heavy tail"),
        ("erlang(k=2)", 1e4, ""),
    ],
)
def test_a_heavy_tail_needs_enough_jobs(service, horizon, name):
    ds = steady((1, 1, 1, 8), horizon=horizon).assign_coords(service=("model", [service]))
    assert names(summarize(ds)) == {name}


def test_measured_sizes_with_a_heavy_tail_need_enough_jobs_too():
    rng = np.random.default_rng(0)
    sizes = [Attachment("samples", rng.lognormal(0, sigma, 10**5)) for sigma in (0.5, 2)]
    ds = steady((2, 1, 1, 8), ("a", "b")).assign_coords(service=("model", list(map(str, sizes))))
    assert [brief(text) for text in summarize(ds).remark.values.flat] == ["", "heavy tail"]


@pytest.mark.parametrize("visits", [0.5, 3, 20, 100, 400])
def test_a_sum_of_rare_excursions_is_covered_or_marked(visits):
    rng = np.random.default_rng(1)
    counts = rng.poisson(visits / 8, SHAPE)
    areas = np.append(0, np.cumsum(rng.exponential(size=counts.sum()) ** 2 / 2))
    loss = np.diff(areas[np.append(0, np.cumsum(counts))]).reshape(SHAPE) / 1e4
    summary, truth = summarize(steady(loss=loss), "loss"), visits / 8e4
    missed = abs(summary.estimate - truth) > summary.half_width
    assert (missed & summary.reliable).mean() < 0.05
    assert summary.reliable.mean() > 0.5 if visits == 400 else summary.reliable.mean() < 0.15
    never = summary.estimate == 0
    assert (summary.half_width > truth).where(never, True).all()
    assert never.any() or visits > 3


def test_a_level_that_no_run_reached_lies_below_those_that_were_measured():
    tail = np.array([1, 0.5, 1e-3, 0, 0]) * (1 + 0.01 * np.arange(8)[:, None] * [0, 1, 1, 1, 1])
    summary = summarize(dataset(tail=((*CELL, "k"), tail[None, None, None]))).squeeze()
    assert [brief(text) for text in summary.remark.values] == ["", "", "", *["never seen"] * 2]
    assert (summary.half_width[3:] == (summary.estimate + summary.half_width)[2]).all()


@pytest.mark.parametrize(
    ("values", "name"), [((2, 2), "no spread"), ((2,), "no interval"), ((0, 0), "never seen")]
)
def test_no_spread_is_not_taken_for_precision(values, name):
    assert names(summarize(dataset(mean_queue=seeds(*values)))) == {name}


@pytest.mark.parametrize("count", [1, 8])
def test_a_value_that_is_exact_by_construction_has_no_bound_and_no_mark(count):
    ds = steady((2, 1, 1, count), ("a", "b"), loss=0, loss_known=1)
    ds["loss_known"][1] = np.nan
    summary = summarize(ds, "loss").squeeze()
    assert [brief(text) for text in summary.remark.values] == ["", "never seen"]
    assert summary.half_width[0] == 0 < summary.half_width[1]


def test_one_short_run_is_marked():
    assert names(summarize(steady(horizon=1000).isel(seed=[0], lam=slice(9)))) == {"one run"}
    assert names(summarize(steady().isel(seed=[0], lam=slice(9)))) == {""}


@pytest.mark.parametrize(("refined", "kept"), [(-0.1, False), (0.7, True), (1.2, False)])
def test_a_refined_value_outside_its_range_is_withheld(refined, kept):
    ds = dataset(busy=seeds(0.6, 0.61), busy_limit=[[[0.5]]], busy_refined=[[[refined]]])
    assert summarize(ds).refined.notnull().item() is kept


def test_runs_of_different_code_mark_that_model_alone():
    runs = [{"fingerprints": {"a": "1", "b": "1"}}, {"fingerprints": {"a": "1", "b": "2"}}]
    summary = summarize(steady((2, 1, 1, 8), ("a", "b")).assign_attrs(runs=json.dumps(runs)))
    assert summary.reliable.values.ravel().tolist() == [True, False]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.5, 2), min_size=1, max_size=9), st.sampled_from(list(NAMED.values())))
def test_the_pooled_quantile_is_that_of_the_mixture(scales, level):
    scales = np.array(scales)
    times = np.outer(scales, (-np.log1p(-np.array(LEVELS))) ** 0.8)
    mixture = optimize.brentq(lambda t: np.exp(-((t / scales) ** 1.25)).mean() - 1 + level, 0, 99)
    assert pooled_quantile(times, LEVELS, level)[0].mean() == pytest.approx(mixture, rel=2e-3)


@pytest.mark.parametrize("whole", [True, False])
def test_quantiles_come_from_the_pooled_law(whole):
    # Each run has an exponential law. The mixture's quantile is 40% above the mean of theirs.
    scales = seeds(1, 1, 1, 2)
    laws = {f"sojourn_{name}": -scales * np.log1p(-level) for name, level in NAMED.items()}
    if whole:
        laws["sojourn_quantiles"] = (
            (*CELL, "rung"),
            -scales[..., None] * np.log1p(-np.array(LEVELS)),
        )
    mixture = optimize.brentq(lambda t: np.exp(-t / scales).mean() - 0.001, 0, 99)
    summary = summarize(dataset(**laws), "sojourn_p999")
    assert summary.estimate.item() == pytest.approx(mixture, rel=1e-4)


def test_a_large_dataset_is_summarised_in_parts_to_the_same_result(monkeypatch):
    ds = steady((2, 3, 5, 8), ("a", "b"))
    ds["tail"] = np.maximum(ds.mean_queue - xr.DataArray(np.arange(5), [("k", range(5))]), 0) / 4
    ds["tail_limit"] = ds["tail"].mean("seed")
    whole = summarize(ds, "tail"), compare(ds, "a", "b", "tail")
    monkeypatch.setattr(variables, "_BLOCK", 170)
    xr.testing.assert_identical(summarize(ds, "tail"), whole[0])
    xr.testing.assert_identical(compare(ds, "a", "b", "tail"), whole[1])


def test_analysis_does_not_import_numba():
    code = "import sys, sweep; sweep.summarize, sweep.compare; assert 'numba' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
