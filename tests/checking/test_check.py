import json
import re

import pytest
from plugin_kit import EXAMPLES

import sweep
from sweep import Jump, where
from sweep.checking import report
from sweep.dynamics.record import dynamics_of
from sweep.dynamics.verdict import Verdict


class Ring(sweep.Policy):
    """The shorter of a queue and the next, with faults to plant."""

    coin: float = 0.5
    reach: int = 0
    wrap: bool = True
    scale: float = 1

    def step(self, queues, state, rng):
        here = rng.integers(queues.N + self.reach)
        there = (here + 1) % queues.N if self.wrap else here + 1
        if queues[here] == queues[there]:
            return here if rng.chance(self.coin) else there
        return queues.shorter(here, there)

    def rates(self, x, lam, N):
        for i, length in enumerate(x):
            sides = (x[i - 1], x[(i + 1) % N])
            rate = lam * sum(0.5 + 0.5 * ((length < other) - (length > other)) for other in sides)
            yield Jump({i: +1}, rate * (self.scale if i == 1 else 1))


class Pair(sweep.ExchangeablePolicy):
    """The shorter of two, sometimes; or, as a fault, of a queue and the next."""

    chooses: float = 0.5
    neighbour: bool = False

    def step(self, queues, state, rng):
        first, second = rng.integers(queues.N), rng.integers(queues.N)
        second = where(self.neighbour, where(first + 1 < queues.N, first + 1, 0), second)
        return where(rng.chance(self.chooses), queues.shorter(first, second), first)

    def rates(self, x, lam, N):
        for k in x.levels:
            yield Jump({k: +1}, lam * (x[k - 1] - x[k]) * (1 + x[k - 1] + x[k]) / 2)


class StepOnly(sweep.ExchangeablePolicy):
    chooses: float = 0.5
    neighbour: bool = False
    step = Pair.step


def outcomes(found):
    return {finding.test: finding.outcome for finding in found.findings}


def first_fault(model, **options):
    found = sweep.check(model, **options)
    assert not found.passed
    return next(
        f"{test}: {detail}" for test, outcome, detail in found.findings if outcome == "failed"
    )


@pytest.mark.parametrize(
    "label",
    [
        "supermarket(d=2)",
        "supermarket(d=3, replace=false, service=deterministic)",
        pytest.param("memory(d=2)", marks=pytest.mark.long),
        "local_choice(choice=0.7)",
        "weighted_jsq(rates=[1.5, 0.5], weights=[3, 1])",
        pytest.param("jiq", marks=pytest.mark.long),
        pytest.param("round_robin", marks=pytest.mark.long),
    ],
)
def test_every_built_in_passes(label):
    found = sweep.check(label)
    assert found.passed, str(found)
    assert {outcomes(found)[test] for test in ("invariants", "jumps", "repeats", "exact")} == {
        "passed"
    }
    assert found.lanes == label.startswith(("supermarket", "memory", "jiq", "weighted", "local"))


@pytest.mark.parametrize("label", ["sis.py:SIS", "work_stealing.py:WorkStealing"])
def test_the_examples_pass(label):
    found = sweep.check(f"{EXAMPLES}/{label}")
    assert found.passed, str(found)
    assert outcomes(found)["exact"] == "passed"


@pytest.mark.parametrize("model", [Ring, Pair, StepOnly])
@pytest.mark.long
def test_the_models_with_no_fault_planted_pass(model):
    found = sweep.check(model, N=[2, 4])
    assert outcomes(found)["jumps"] == "passed"
    assert found.passed, str(found)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Ring(coin=0.52), r"jumps: from lengths \[.*\] \(N = \d+\): a job joins queue \d+ "),
        (Ring(reach=-1), r"jumps: from lengths \[0, 0, 0\] .* but the rates give 0.3333"),
        (
            Ring(reach=1),
            r"invariants: from lengths .*test_check.py:\d+: IndexError: there is no queue 2",
        ),
        (Ring(wrap=False), r"invariants: from lengths .* there is no queue 2"),
        (
            Ring(scale=1.02),
            r"invariants: from lengths \[0, 0\] .* sum to 1.01 .* queue 1 .* at 0.51",
        ),
        (Ring(scale=-1), r"invariants: .* jump \{1: 1\} at rate -0.6 from \(0, 0\)"),
        # No rate is more than 1% from the step's, and their sum is right.
        (
            Pair(chooses=0.49),
            r"jumps: from lengths .* a job joins a queue of \d+ \(the jump \{\d+: \+1\}\)",
        ),
        (StepOnly(neighbour=True), r"jumps: from lengths .* sorted by length"),
    ],
)
def test_a_planted_fault_is_named_with_its_state_and_transition(model, words):
    assert re.search(words, first_fault(model))


def test_the_exact_solve_alone_catches_a_wrong_step(monkeypatch):
    monkeypatch.setattr(report.jumps, "disagreement", lambda *_: None)
    monkeypatch.setitem(vars(dynamics_of(Pair(chooses=0.2))), "_verdict", Verdict(True, "given"))
    assert re.match(
        r"exact: at N = 2, .* simulated, and .* solved", first_fault(Pair(chooses=0.2), N=2)
    )


def test_a_run_that_does_not_repeat_is_caught(monkeypatch):
    from sweep.engines.per_queue import engine as listed

    seeds = iter(range(10**6))
    streams = listed.streams
    monkeypatch.setattr(listed, "streams", lambda seed: streams(next(seeds)))
    assert first_fault(Ring, N=2).startswith("repeats: ")


def test_lanes_that_differ_from_one_chain_are_caught(monkeypatch):
    engine = report.engine_for(Pair())
    run, (_, *rest) = engine.in_lanes(2), engine._values

    def wrong(_, *others):
        run((0.51, *rest), *others)

    monkeypatch.setattr(engine, "_together", lambda width: wrong)
    assert first_fault(Pair, N=3).startswith("lanes: ")


def test_the_command_exits_with_what_it_found(cli, monkeypatch):
    code, out, _ = cli("check", "round_robin", "--N", "2,3", "--json")
    assert (code, json.loads(out)["passed"]) == (0, True)
    monkeypatch.setattr(report.runs, "repeats", lambda *_: False)
    code, out, _ = cli("check", "round_robin", "--N", 2)
    assert (code, out.splitlines()[-1]) == (1, "round_robin failed")
    assert cli("check", "round_robin", "--N", 0)[0] == 2
