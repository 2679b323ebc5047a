"""Rates derived from steps as users write them, against trying every draw."""

import collections
import math
import random
import textwrap

import enumeration
import made_up
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep import DROP
from sweep.dynamics.drift import drift_of
from sweep.dynamics.record import dynamics_of
from sweep.model.derivation.concrete import concrete_step

TWO = "a, b = rng.integers(queues.N), rng.integers(queues.N)\n"
ONE = "a = rng.integers(queues.N)\n"
READABLE = {
    "two choices": "return queues.shorter(rng.integers(queues.N), rng.integers(queues.N))",
    "if": TWO + "if queues[a] <= queues[b]:\n    return a\nreturn b",
    "where": TWO + "return where(queues[a] < self.threshold, a, b)",
    "margin": TWO + "return b if queues[b] + 2 < queues[a] else a",
    "chance": TWO + "return queues.shorter(a, b) if rng.chance(self.p) else a",
    "random": TWO + "return a if rng.random() < 0.25 else queues.shorter(a, b)",
    "scaled random": "return queues.shorter(int(rng.random() * queues.N), rng.integers(queues.N))",
    "truths": TWO + "return where((queues[a] == 0) | (queues[b] > 2) & (queues[a] != 3), a, b)",
    "loop": ONE
    + "for _ in range(self.d - 1):\n    b = rng.integers(queues.N)\n"
    + "    if queues[b] < queues[a]:\n        a = b\nreturn a",
    "varying draws": "for _ in range(self.d):\n    a = rng.integers(queues.N)\n"
    "    if queues[a] < self.threshold:\n        break\nreturn a",
    "random count": "return queues.shortest_of(rng, 1 + rng.integers(3), True)",
    "four samples": TWO
    + "c, d = rng.integers(queues.N), rng.integers(queues.N)\n"
    + "x, y = queues.shorter(a, b), queues.shorter(c, d)\n"
    + "return x if queues[x] >= queues[y] else y",
    "list": "drawn = [rng.integers(queues.N) for _ in range(3)]\na = drawn[0]\n"
    "for b in drawn:\n    a = queues.shorter(a, b)\nreturn a",
    "without replacement": "return queues.shortest_of(rng, 3, False)",
    "draw again": TWO
    + "while b == a:\n    b = rng.integers(queues.N)\nreturn queues.shorter(a, b)",
    "skip": ONE + "b = rng.integers(queues.N - 1)\nb += b >= a\nreturn queues.shorter(a, b)",
    "rotate": ONE + "return queues.shorter(a, (a + 1 + rng.integers(queues.N - 1)) % queues.N)",
    "shortest": ONE + "return queues.shortest() if queues[a] > self.threshold else a",
    "capped length": TWO + "return b if rng.chance(min(queues[a], 3) / 4) else a",
    "sum": TWO + "return a if queues[a] + queues[b] < 3 else queues.shorter(a, b)",
    "drop": TWO + "a = queues.shorter(a, b)\nreturn DROP if queues[a] >= 3 else a",
    "sticky": ONE + "if queues[state[0]] >= self.threshold:\n    state[0] = a\nreturn state[0]",
    "remember the winner": ONE + "state[0] = queues.shorter(state[0], a)\nreturn state[0]",
    "remember a sample": ONE
    + "b = a if queues[a] < queues[state[0]] else state[0]\nstate[0] = a\nreturn b",
}


def policy(body, base=sweep.ExchangeablePolicy, **members):
    scope = {"__name__": __name__, "where": sweep.where, "DROP": DROP, "math": math}
    exec("def step(self, queues, state, rng):\n" + textwrap.indent(body, "    "), scope)
    fields = {"threshold": 2, "d": 4, "p": 0.3}
    members |= {"step": scope["step"], "__module__": __name__, **fields}
    members["__annotations__"] = {name: type(value) for name, value in fields.items()}
    if base is sweep.ExchangeablePolicy and "state" in body:
        members["remembers"] = True
    return type("Mine", (base,), members)()


def assert_rates_are_the_step(model, states):
    for lengths in states:
        N = len(lengths)
        tail = [sum(n > k for n in lengths) / N for k in range(max(lengths) + 2)]
        for state in [(i,) for i in {0, N - 1}] if model.remembers else [()]:
            own = lengths[state[0]] if state else None
            gaps = collections.Counter()
            for (queue, after), chance in enumeration.outcomes(model, lengths, state).items():
                if queue != DROP:
                    kept = lengths[after[0]] + (after[0] == queue) if state else None
                    gaps[lengths[queue] + 1, kept] += chance
            for change, rate, kept in model.rates(model.view(tail, own), 0.5, N):
                gaps[*change, kept] -= rate / 0.5
            assert max(map(abs, gaps.values())) < 1e-11, (lengths, state, gaps)


@pytest.mark.parametrize("name", READABLE)
def test_an_exchangeable_step_gives_its_rates_exactly_at_each_size(name):
    model = policy(READABLE[name])
    record = dynamics_of(model)
    assert record.rates_are_derived, record.why_no_rates
    assert record.exchangeable
    assert record.warning is None
    larger = [(0, 1, 1, 3), (2, 2, 5, 6), (7, 20, 21, 23)]
    assert_rates_are_the_step(model, [*enumeration.all_lengths(3, 4), *larger])
    assert "ds[k]/dt" in drift_of(model).text


@given(st.integers(0, 10**6))
@settings(max_examples=12)
def test_a_made_up_step_gives_its_rates_or_says_why_not(seed):
    rng = random.Random(seed)
    model = policy(TWO + "c = rng.integers(queues.N)\nreturn " + made_up.queue(rng, 2))
    if dynamics_of(model).has_rates:
        states = [tuple(rng.randrange(6) for _ in range(N)) for N in (2, 3, 3, 4) * 3]
        assert_rates_are_the_step(model, states)
    else:
        assert "since" in dynamics_of(model).note


def test_two_lines_get_all_the_theory():
    model, known = policy(READABLE["two choices"]), "supermarket(d=2)"
    found = sweep.limit(model, 0.9)
    assert found.mean_queue == pytest.approx(sum(0.9 ** (2**k - 1) for k in range(1, 12)))
    assert found.second_order == pytest.approx(sweep.limit(known, 0.9).second_order, rel=1e-9)
    truth, cut = enumeration.mean_queue(model, 2, 0.4, 30)
    assert sweep.exact(model, 2, 0.4).mean_queue == pytest.approx(truth, abs=cut + 1e-7)


def test_shortest_of_takes_any_d():
    model = policy("return queues.shortest_of(rng, 5000, True)")
    rates = [jump.rate for jump in model.rates(model.view([0.999, 0]), 1, 1000)]
    assert rates == pytest.approx([1 - 0.999**5000, 0.999**5000])


def test_a_policy_gives_its_finite_chain():
    body = (
        ONE + "b = (a + 1) % queues.N\nreturn b if queues[b] < queues[a] + rng.chance(0.3) else 0"
    )
    model = policy(body, sweep.Policy)
    truth, cut = enumeration.mean_queue(model, 2, 0.25, 30, alike=False)
    assert sweep.exact(model, 2, 0.25).mean_queue == pytest.approx(truth, abs=cut + 1e-7)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (TWO + "return a if 2 * queues[a] < 3 * queues[b] else b", "unequal weights"),
        (TWO + "return a if rng.chance(math.exp(-queues[a])) else b", "cap the length first"),
        (ONE + "while queues[a] > 1:\n    a = rng.integers(queues.N)\nreturn a", "over 200 times"),
        (TWO + "return a if queues.now < 5 else b", "the time"),
        (TWO + "return a if queues.work(a) < queues.work(b) else b", "the work left"),
        (ONE + "return a if queues.job_size < 1 else queues.shortest()", "size of the job"),
    ],
)
def test_a_step_that_cannot_be_read_says_why_and_where(body, words):
    model = policy(body)
    record = dynamics_of(model)
    assert (record.has_rates, record.warning) == (False, None)
    assert words in record.note
    assert "<string>:" in record.note
    with pytest.raises(sweep.Unsupported, match=words):
        sweep.limit(model, 0.5)


@pytest.mark.parametrize(
    "body",
    [
        "return 0",
        ONE + "return queues.shorter(a, (a + 1) % queues.N)",
        "return rng.integers(queues.N // 2)",
        TWO + "return min(a, b)",
        TWO + "return a if queues[a] < 50 else 0",
        TWO + "return a if a < 5000 else b",
    ],
)
def test_a_step_that_uses_a_queues_number_never_runs_on_ranks(body):
    record = dynamics_of(policy(body))
    assert not record.exchangeable
    assert "<string>:" in record.warning
    assert "subclass Policy" in record.warning
    assert not dynamics_of(policy(body, rates=random_routing)).exchangeable


def random_routing(self, x, lam, N):
    for k in x.levels:
        yield sweep.Jump({k: +1}, lam * (x[k - 1] - x[k]))


def test_a_step_with_too_many_branches_is_sampled_to_test_its_written_rates():
    def shortest_of_nine(self, x, lam, N):
        for k in x.levels:
            yield sweep.Jump({k: +1}, lam * (x[k - 1] ** 9 - x[k] ** 9))

    body = "rng.integers(10**9)\nreturn queues.shortest_of(rng, 9, True)"
    right = dynamics_of(policy(body, rates=shortest_of_nine))
    assert (right.exchangeable, right.has_rates, right.warning) == (True, True, None)
    wrong = dynamics_of(policy(body, rates=random_routing))
    assert (wrong.exchangeable, wrong.has_rates) == (True, False)
    assert "disagree with its step" in wrong.warning


def test_what_works_only_at_a_large_size_is_no_obstacle():
    search = ONE + "while state[a]:\n    a = (a + 1) % queues.N\nstate[a] = 1\nreturn a"
    endless = policy(search, sweep.Policy, initial_state=lambda self, N: np.zeros(N, int))
    assert dynamics_of(endless).warning is None
    with pytest.raises(sweep.Unsupported, match="loop for ever"):
        sweep.exact(endless, 2, 0.5)
    large = policy("return 0", sweep.Policy, tables=lambda self, N: {"n": 1 // (N // 100)})
    assert "ZeroDivisionError" in dynamics_of(large).note
    rated = policy("return 0", sweep.Policy, tables=type(large).tables, rates=lambda *_: [])
    assert dynamics_of(rated).has_rates
    assert "not compared" in dynamics_of(rated).note


class SkipsALongQueue(sweep.Policy):
    """It looks at the lengths in only one of its states."""

    def initial_state(self, N):
        return [0]

    def step(self, queues, state, rng):
        turn = state[0]
        state[0] = 1 - turn
        if turn == 1 and queues[1] > 2:
            return 0
        return turn


def test_a_law_is_reused_only_for_a_state_in_which_the_step_reads_no_length():
    step = concrete_step(SkipsALongQueue(), 2)
    asked = [((0, 0), (0,)), ((0, 0), (1,)), ((0, 5), (0,)), ((0, 5), (1,))]
    assert [next(iter(step.law(*each))).queue for each in asked] == [0, 1, 0, 0]
