import numpy as np
import pytest
from simulation_kit import assert_same, finish, over_seeds, run_cells, standard_errors

import sweep
from sweep.measures.base import Cell
from sweep.measures.steady import Steady
from sweep.measures.transient import Transient

WEIGHTED = "weighted_jsq(rates=[1.5, 0.5], weights=[3, 1])"
# From sparse solves of the chains at lam = 0.7: the mean queue, and the tail at 1, 2 and 3.
SOLVED = [
    ("supermarket(d=1)", 3, [7 / 3, 0.7, 0.49, 0.343]),
    ("supermarket(d=2)", 1, [7 / 3, 0.7, 0.49, 0.343]),
    ("supermarket(d=2)", 2, [1.65361982, 0.7, 0.431627793, 0.245879358]),
    ("supermarket(d=3)", 3, [1.3170491, 0.7, 0.368905241, 0.156600421]),
    ("supermarket(d=2, replace=false)", 3, [1.31935465, 0.7, 0.371223259, 0.156887945]),
    ("memory(d=1)", 1, [7 / 3, 0.7, 0.49, 0.343]),
    ("memory(d=1)", 3, [1.53834598, 0.7, 0.434483043, 0.227293696]),
    ("memory(d=2)", 3, [1.30246697, 0.7, 0.366194751, 0.15099761]),
    ("local_choice", 1, [7 / 3, 0.7, 0.49, 0.343]),
    ("local_choice", 2, [1.47573809, 0.7, 0.389539672, 0.196365644]),
    ("local_choice", 4, [1.27636932, 0.7, 0.36699662, 0.144607722]),
    ("weighted_jsq(rates=[1.5, 0.5])", 2, [1.56851453, 0.717046724, 0.417060452, 0.218204976]),
    (WEIGHTED, 2, [1.43650481, 0.687805435, 0.316133961, 0.174429748]),
]


@pytest.mark.parametrize(("model", "N", "expected"), SOLVED)
def test_small_systems_match_the_solved_chain(model, N, expected):
    found = over_seeds(Steady(horizon=1e5), model, N, 0.7)
    for suffix in ("", "_cv"):
        samples = np.column_stack([found[f"mean_queue{suffix}"], found[f"tail{suffix}"][:, 1:4]])
        assert standard_errors(samples, expected, 1e-7).max() < 4
    assert standard_errors(found["mean_sojourn"], expected[0] / 0.7) < 4


def test_the_comparison_notices_a_wrong_model():
    found = over_seeds(Steady(horizon=1e5), "local_choice(choice=0.98)", 4, 0.7)
    assert standard_errors(found["mean_queue_cv"], 1.27636932) > 4


def test_a_bottleneck_lowers_the_capacity_but_not_the_servers_speed():
    # With no choice, the middle of three queues in a line gets half of the jobs.
    found = over_seeds(Steady(horizon=1e5), "local_choice(graph=line, choice=0)", 3, 0.4)
    assert standard_errors(found["mean_queue"], (2 * 0.3 / 0.7 + 0.6 / 0.4) / 3) < 4


def test_servers_that_do_not_fill_their_cycle_get_their_share():
    # Every job takes one service, so the busy servers' speeds add up to N·lam.
    speeds = np.array([3, 0.5, 1, 3, 0.5])
    measure = Transient(times=range(50, 2000, 5), per_queue=True)
    found = over_seeds(measure, "weighted_jsq(rates=[3, 0.5, 1])", 5, 1.0)
    assert standard_errors((found["queue_length"] > 0).mean(axis=1) @ speeds, 5) < 4


@pytest.mark.parametrize(
    ("model", "N", "gain"),
    [("supermarket", 100, 3000), ("memory", 100, 500), ("local_choice", 20, 3), (WEIGHTED, 10, 5)],
)
def test_control_variates_cut_the_variance(model, N, gain):
    found = over_seeds(Steady(horizon=2e4), model, N, 0.9)
    assert found["mean_queue"].var() > gain * found["mean_queue_cv"].var()
    assert standard_errors(found["mean_queue"] - found["mean_queue_cv"], 0) < 4


def test_control_variates_match_the_expansion_in_one_over_n():
    # Gast, Bortolussi and Tribastone's terms. The next is of order 1/N³, under 1e-7 here.
    expected = 2.35265164 + 3.98642699 / 1000 + 5.32278 / 1000**2
    found = over_seeds(Steady(horizon=2000), "supermarket", 1000, 0.9)
    assert found["mean_queue_cv"].std() < 3e-5
    assert standard_errors(found["mean_queue_cv"], expected, 1e-7) < 4
    assert standard_errors(1000 * found["squared_error"], 2.86191843, 0.01) < 4


@pytest.mark.parametrize(("N", "lam"), [(2, 0.5), (2, 0.99), (30, 0.99)])
def test_control_variates_are_never_much_worse(N, lam):
    found = over_seeds(Steady(horizon=3e4), "supermarket", N, lam, seeds=32)
    assert found["mean_queue_cv"].std() < 1.3 * found["mean_queue"].std()


def test_errors_within_a_run_match_those_between_runs():
    found = over_seeds(Steady(horizon=2e4), "supermarket", 10, 0.7, seeds=128)
    for name in ("mean_queue", "mean_queue_cv"):
        ratio = found[name].var(ddof=1) / (found[f"{name}_se"] ** 2).mean()
        assert abs(np.log(ratio)) < 4 * np.sqrt(2 / 127)


def test_sojourn_quantiles_of_separate_queues_are_exponential():
    found = over_seeds(Steady(horizon=2e4), "supermarket(d=1)", 10, 0.5)
    for name, beyond in [("p50", 0.5), ("p95", 0.05), ("p99", 0.01), ("p999", 0.001)]:
        assert standard_errors(found[f"sojourn_{name}"], -np.log(beyond) / 0.5) < 4


def test_the_remembered_queue_follows_its_local_equilibrium():
    # Luczak and Norris's (26) at the fixed point, for d = 1 and lam = 0.5.
    found = over_seeds(Steady(horizon=200), "memory", 10_000, 0.5)
    assert standard_errors(found["memory_tail"][:, 2:4], [1 / 3, 1 / 57], 2e-4).max() < 4


def test_neighbours_correlate_only_where_they_share_jobs():
    for model in ("local_choice(choice=0)", "supermarket(d=1)"):
        found = over_seeds(Steady(horizon=2e4), model, 20, 0.5)
        assert standard_errors(found["correlation"][:, 1], 0) < 4
    found = over_seeds(Steady(horizon=2e4), "local_choice(choice=0)", 20, 0.5)
    assert standard_errors(found["pair"][:, 0, :2], [0.25, 0.125]).max() < 4
    # With two queues the ring is the supermarket without replacement, on another engine.
    ring, market = (
        over_seeds(Steady(horizon=1e5), model, 2, 0.5)["correlation"][:, 1]
        for model in ("local_choice", "supermarket(replace=false)")
    )
    assert ring.mean() > 0.3
    assert standard_errors(ring - market, 0) < 4


def test_models_share_their_traffic():
    ring, market = (
        over_seeds(Steady(horizon=2000, warmup=500), model, 20, 0.8)["mean_queue"]
        for model in ("local_choice", "supermarket")
    )
    assert np.corrcoef(ring, market)[0, 1] > 0.7


@pytest.mark.parametrize("model", ["supermarket", "memory(d=2)", "local_choice"])
def test_a_cell_does_not_depend_on_its_neighbours(model):
    measure = Steady(horizon=700)
    cells = [Cell(N, lam, s) for N in (3, 100, 700) for lam in (0.3, 0.9) for s in range(3)]
    together = run_cells(measure, model, cells)
    for first, second in zip(together, run_cells(measure, model, cells[::-1])[::-1], strict=True):
        assert_same(first, second)
    for index in (0, 4, 10, 17):
        assert_same(together[index], *run_cells(measure, model, [cells[index]]))


@pytest.mark.parametrize("model", ["memory", WEIGHTED])
@pytest.mark.parametrize("measure", [Steady(horizon=3000), Steady(precision=1e-3)])
def test_a_checkpoint_goes_on_to_the_same_result(model, measure):
    model, cells = sweep.load_model(model), [Cell(40, 0.8, seed) for seed in range(5)]
    expected, results, saved, stops = finish(measure.start(model, cells)), {}, {}, 0
    while left := [cell for cell in cells if cell not in results]:
        job = measure.start(model, left, saved)
        results |= {result.cell: result for result in job.advance(0)}
        saved, stops = job.save(), stops + 1
    assert stops > 3
    for cell in cells:
        assert_same(results[cell], expected[cell])


def test_long_queues_are_not_capped():
    found = over_seeds(Steady(horizon=3e5), "supermarket(d=1)", 4, 0.98)
    assert found["max_queue"].min() > 200
    assert standard_errors(found["mean_queue"], 49) < 4


def test_a_billion_servers_run_in_little_memory():
    (result,) = run_cells(Steady(horizon=1e-3), "supermarket", [Cell(10**9, 0.9, 0)])
    assert abs(result.values["mean_queue"].data - 2.35265164) < 4e-4
    assert result.values["too_short"].data == 1


@pytest.mark.long
def test_auto_warmup_outlasts_a_slow_rise():
    # Without choice the ring is M/M/1 queues, but the engine has no theory that says so.
    found = over_seeds(Steady(horizon=20), "local_choice(choice=0)", 30_000, 0.9, seeds=3)
    assert found["warmup"].min() > 1000
    assert abs(found["mean_queue"].mean() - 9) < 4 * np.sqrt(90 / 30_000 / 3)


def test_only_a_short_run_is_flagged():
    short, long = (
        run_cells(Steady(horizon=horizon), "local_choice", [Cell(10, 0.95, 0)])[0]
        for horizon in (100, 3e5)
    )
    assert "too short" in short.warnings[0]
    assert not long.warnings


@pytest.mark.parametrize(("model", "N", "truth"), [(m, N, v[0]) for m, N, v in SOLVED[6:11:4]])
@pytest.mark.parametrize("precision", [1e-3, "0.1%"])
def test_precision_is_reached_without_much_waste(model, N, truth, precision):
    found = over_seeds(Steady(precision=precision).for_seeds(16), model, N, 0.7)
    half_width = 1.96 * np.sqrt((found["mean_queue_cv_se"] ** 2).sum()) / 16
    asked = 1e-3 * (truth if precision == "0.1%" else 1)
    assert found["precision_met"].all()
    assert asked / 2 < half_width < asked
    assert standard_errors(found["mean_queue_cv"], truth) < 4


def test_one_seeds_interval_covers_where_rare_excursions_make_the_noise():
    # With its error taken from the batches alone, a run this short covers 78% of the time.
    found = over_seeds(Steady(horizon=2000), "supermarket", 100, 0.95, seeds=400)
    gaps = found["mean_queue_cv"] - found["mean_queue_cv"].mean()
    assert (abs(gaps) < 2.04 * found["mean_queue_cv_se"]).mean() > 0.95 - 2.5 * 0.011


def test_a_missed_precision_is_marked_and_keeps_to_the_budget():
    (result,) = run_cells(Steady(precision=1e-7, budget=2e6), "local_choice", [Cell(4, 0.7, 0)])
    assert result.values["precision_met"].data == 0
    assert 1e6 < result.values["events"].data <= 2e6 + 1
    assert "budget" in result.warnings[0]


def test_a_run_that_sees_no_job_is_not_precise():
    measure = Steady(precision=1e-9, budget=1e6)
    (result,) = run_cells(measure, "local_choice", [Cell(10, 1e-7, 0)])
    assert (result.values["precision_met"].data, result.values["too_short"].data) == (0, 1)


def test_precision_can_be_tightened_later(tmp_path):
    config = {"model": "supermarket", "N": 5, "lam": 0.7, "seeds": 4}

    def run(store, precision):
        return sweep.run(config, tmp_path / store, precision=precision, backend="inline")

    loose, tight, fresh = run("a", 1e-2), run("a", 1e-4), run("b", 1e-4)
    assert (tight.events > loose.events).all()
    assert tight.mean_queue_cv.equals(fresh.mean_queue_cv)
    assert run("a", 1e-2).elapsed.equals(tight.elapsed)
    assert sweep.summarize(tight).half_width.item() < 1e-4


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"horizon": 0}, "horizon"),
        ({"horizon": float("nan")}, "horizon"),
        ({"warmup": -1}, "warmup"),
        ({"warmup": "soon"}, "warmup"),
        ({"precision": "0%"}, "precision"),
        ({"precision": 0.1, "horizon": 5}, "replaces"),
        ({"horizn": 5}, "did you mean 'horizon'"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(sweep.InputError, match=cause):
        Steady(**settings)
