"""Fitted control variates, against solved chains and against the generator's definition."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from plugin_kit import comparable, interrupted, results
from scipy import stats
from simulation_kit import over_seeds, standard_errors

import sweep
from sweep.dynamics.chain import FiniteChain
from sweep.engines.choice import engine_for
from sweep.engines.record import HEADER
from sweep.estimation import sampler
from sweep.estimation.fitted.control import Control, control_for
from sweep.measures import steady
from sweep.measures.steady import Steady
from sweep.metrics.quantiles import LEVELS


@pytest.fixture
def always(monkeypatch):
    """Fit however short the run is."""
    monkeypatch.setattr(sampler, "_FIT_SHARE", 1e-9)


def as_rows(chain, states, lists):
    width = chain.N if lists else max(len(state[0]) for state in states)
    rows = np.zeros((len(states), HEADER + width), np.int32)
    for row, (values, own) in zip(rows, states, strict=True):
        row[: HEADER + len(values)] = 0, 0 if lists else own or 0, len(values), *values
    return rows


def in_order(control, rows, read):
    parts = list(control._source.read(rows))
    order = np.argsort(np.concatenate([part.samples for part in parts]))
    return np.concatenate([read(part) for part in parts])[order]


@pytest.mark.parametrize(
    ("label", "N"),
    [("memory(d=1)", 4), ("local_choice(choice=0.7)", 6), ("weighted_jsq(rates=[1.5, 0.5])", 3)],
)
def test_the_generator_on_each_feature_is_its_mean_change_over_the_chains_jumps(label, N):
    model, rng = sweep.load_model(label), np.random.default_rng(0)
    engine, chain = engine_for(model), FiniteChain(model, N, 0.8, fold=False)
    engine.prepare(N, 0.8)
    control = Control(engine, N, 0.8, 5.0)
    for longest in (1, 2, 3, 5, 9, 14):
        state = chain.start(rng.integers(longest + 1, size=N).tolist())
        moves = chain.transitions(state)
        rows = as_rows(chain, [state, *moves], engine.lists_queues)
        here, *there = in_order(control, rows, control._values)
        found = in_order(control, rows[:1], control._residuals)[0, : len(here)]
        expected = np.array([*moves.values()]) @ (np.array(there) - here)
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)
        assert np.count_nonzero(expected) > 20


# From sparse solves that share no code with the package, at lam = 0.7.
@pytest.mark.parametrize(
    ("label", "N", "mean_queue", "second_level", "gain"),
    [
        ("supermarket(d=2)", 3, 1.45823218, 0.406245833, 3000),
        ("memory(d=1)", 3, 1.53834598, 0.434483043, 300),
        ("local_choice", 4, 1.27636932, 0.36699662, 300),
        ("weighted_jsq(rates=[1.5, 0.5], weights=[3, 1])", 2, 1.43650481, 0.316133961, 300),
    ],
)
def test_estimates_agree_with_solved_chains(always, label, N, mean_queue, second_level, gain):
    found = over_seeds(Steady(precision=1e-3, precision_seeds=1), label, N, 0.7, seeds=12)
    assert standard_errors(found["mean_queue_cv"], mean_queue) < 4
    assert standard_errors(found["tail_cv"][:, 2], second_level) < 4
    assert np.mean(found["mean_queue_se"] ** 2) > gain * np.mean(found["mean_queue_cv_se"] ** 2)


def test_the_interval_allows_for_rare_states_that_a_run_never_visits(always, monkeypatch):
    """Short runs at a low load mostly see no noise at all, and lie to one side of the truth."""
    monkeypatch.setattr(steady, "_THINNING", 1)
    truth = sweep.exact("supermarket(d=2)", 2, 0.35, tolerance=1e-11).mean_queue
    found = over_seeds(Steady(horizon=1e4), "supermarket(d=2)", 2, 0.35, seeds=100)
    errors, noise = abs(found["mean_queue_cv"] - truth), 2.04 * found["mean_queue_cv_se"]
    most = stats.binom.ppf(0.999, 100, 0.05)
    assert (errors > noise + found["mean_queue_cv_bias"]).sum() <= most < (errors > noise).sum()


def test_a_store_of_the_first_release_gains_fitted_seeds(always, monkeypatch, tmp_path):
    monkeypatch.setattr(steady, "_THINNING", 1)
    shutil.unpack_archive(Path(__file__).parents[1] / "store" / "format_1.zip", tmp_path / "old")
    before = sweep.open(tmp_path / "old").sel(lam=[0.5])
    config = {"model": "supermarket(d=2)", "N": 10, "lam": 0.5, "horizon": 2000}
    shutil.copytree(tmp_path / "old", tmp_path / "grown")
    sweep.run(config, tmp_path / "grown", seeds=12, backend="inline")
    sweep.run(config, tmp_path / "new", seeds=list(range(3, 12)), backend="inline")
    sweep.merge([tmp_path / "new"], tmp_path / "old")
    grown, merged = (sweep.open(tmp_path / name).sel(lam=[0.5]) for name in ("grown", "old"))
    assert grown.mean_queue_cv.equals(merged.mean_queue_cv)
    assert grown.mean_queue_cv.sel(seed=before.seed).equals(before.mean_queue_cv)
    fitted = grown.sojourn_quantiles_cv.notnull().any("rung")
    assert not fitted.sel(seed=before.seed).any()
    assert fitted.any()
    row, truth = sweep.summarize(grown), sweep.exact("supermarket(d=2)", 10, 0.5).mean_queue
    assert (row.seeds.item(), row.reliable.item()) == (12, True)
    margin = row.half_width.item() * stats.t.ppf(0.9995, 11) / stats.t.ppf(0.975, 11)
    assert abs(row.estimate.item() - truth) < margin < 0.003


def test_a_quantile_gains_too(tmp_path):
    config = {"model": "supermarket(d=1)", "N": 3, "lam": 0.8, "precision": 1e-3}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampler, "_FIT_SHARE", 0.0)
        ds = sweep.run(config, tmp_path / "out.zarr", backend="inline")
    best, plain = (sweep.summarize(ds, "sojourn_p95", estimator=e) for e in ("best", "plain"))
    bound = ds.sojourn_quantiles_cv_bias.isel(rung=LEVELS.index(0.95)).mean().item()
    assert 0 < best.half_width.item() - bound < plain.half_width.item() / 5
    assert 0 < bound < plain.half_width.item() / 4
    margin = best.half_width.item() * stats.t.ppf(0.9995, 7) / stats.t.ppf(0.975, 7)
    assert abs(best.estimate.item() - np.log(20) / 0.2) < margin


def test_a_cell_depends_on_no_slice_resume_neighbour_or_earlier_fit(always):
    measure = Steady(precision=3e-4)
    _, whole = results("memory(d=1)", 3, 0.7, [0, 3], measure)
    assert "sojourn_quantiles_cv" in whole.values
    control_for.cache_clear()
    assert interrupted("memory(d=1)", 3, 0.7, measure, 300_001) == comparable(whole)


class Branching(sweep.Population):
    """Its rates take arrays, and mix up their entries."""

    coordinates = ("busy",)

    def rates(self, x, lam, N):
        yield sweep.Jump({0: +1}, lam * (1 - x[0]))
        yield sweep.Jump({0: -1}, np.mean([x[0]]) if isinstance(x[0], np.ndarray) else x[0])


def test_rates_that_mix_the_samples_get_no_fit(always):
    found = over_seeds(Steady(horizon=2e4), Branching, 20, 0.5, seeds=8)
    assert standard_errors(found["busy_cv"], 1 / 3, own_error=1e-9) < 4
    assert control_for(engine_for(Branching()), 20, 0.5, 1.0) is None


@pytest.mark.long
def test_unequal_speeds_under_an_exchangeable_step_get_a_fit():
    engine = engine_for(sweep.load_model("supermarket(d=2, speeds=[1.5, 0.5])"))
    engine.prepare(2, 0.4)
    assert control_for(engine, 2, 0.4, 5.0) is not None
