import os
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulation_kit import assert_same, run_cells

import sweep
from sweep.arrays import padded, tail_counts
from sweep.engines.base import RunState
from sweep.engines.choice import engine_for
from sweep.engines.jit.vector import WIDTH
from sweep.engines.occupancy import engine as occupancy
from sweep.measures.base import Cell
from sweep.measures.steady import Steady


@given(
    st.sampled_from(
        [
            ("supermarket(d=3)", WIDTH // 2),
            ("supermarket(d=2, replace=false)", WIDTH // 2),
            ("memory(d=2)", WIDTH // 2),
            ("memory(d=2)", WIDTH),
        ]
    ),
    st.sampled_from([2, 3, 17, 40_000, 10**6 + 3, 2**31 - 1]),
    st.floats(0.1, 3),
    st.lists(st.integers(0, 30), max_size=4),
    st.integers(1, 3000),
)
def test_lanes_and_one_chain_alone_take_the_same_path(case, N, lam, start, events):
    label, width = case
    engine = engine_for(sweep.load_model(label))
    alone, *together = (RunState(N, lam, seed) for seed in (2, 0, 1, 2))
    for chain in (alone, *together):
        engine.open(chain, start)
        engine.plan_batches(chain, events / engine.rate(N, lam), 1, observe=False)
    while engine.remaining(alone):
        engine._run(engine.alone, [alone], 1, 700)
    while engine.remaining(together[0]):
        engine._run(engine._together(width), together, width, events)
    one, other = alone.data, together[2].data
    for name, axis in [("counts", 0), ("area", 1)]:
        np.testing.assert_array_equal(
            padded(one[name], 3100, axis), padded(other[name], 3100, axis)
        )
    for name in ("position", "generators", "remembered"):
        np.testing.assert_array_equal(one[name], other[name])
    assert one["counts"][0] == N
    assert (np.diff(one["counts"]) <= 0).all()


def test_a_long_job_on_wide_registers_gets_the_same_results(monkeypatch):
    measure, cells = Steady(horizon=100), [Cell(10, 0.9, seed) for seed in range(WIDTH)]
    monkeypatch.setattr(occupancy, "_WIDEST", WIDTH)
    widths, run = set(), occupancy.OccupancyEngine._run
    monkeypatch.setattr(occupancy.OccupancyEngine, "_run", lambda *a: widths.add(a[3]) or run(*a))
    short = run_cells(measure, "memory(d=2)", cells)
    assert WIDTH not in widths
    monkeypatch.setattr(occupancy, "_LONG", 0)
    for first, second in zip(short, run_cells(measure, "memory(d=2)", cells), strict=True):
        assert_same(first, second)
    assert WIDTH in widths


@given(st.lists(st.integers(0, 9), max_size=5), st.integers(1, 12))
def test_tail_counts_repeat_the_start(start, N):
    lengths = np.resize(start or [0], N)
    expected = [(lengths >= k).sum() for k in range(lengths.max() + 1)]
    assert tail_counts(start, N).tolist() == expected


ON_A_GENERIC_CPU = """
import pickle, sys, sweep
from simulation_kit import *
from sweep.engines.choice import engine_for
from sweep.measures.steady import Steady
results = run_cells(Steady(horizon=500), "memory", [Cell(100, 0.9, seed) for seed in range(8)])
code = engine_for(sweep.load_model("memory")).in_lanes(10).assembly()
sys.stdout.buffer.write(pickle.dumps((results, code)))
"""


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="it reads x86 assembly")
@pytest.mark.long
def test_a_generic_cpu_has_vector_code_and_the_same_results(tmp_path):
    settings = {
        "NUMBA_CPU_NAME": "generic",
        "SWEEP_CACHE": str(tmp_path),
        "PYTHONPATH": os.path.dirname(os.path.dirname(__file__)),
    }
    command = [sys.executable, "-c", ON_A_GENERIC_CPU]
    done = subprocess.run(command, env=os.environ | settings, stdout=subprocess.PIPE, check=True)
    results, code = pickle.loads(done.stdout)
    assert re.search(r"pcmpgtd\s.*xmm", code)
    assert "zmm" not in code
    here = run_cells(Steady(horizon=500), "memory", [result.cell for result in results])
    assert [result.cell for result in here] == [Cell(100, 0.9, seed) for seed in range(8)]
    for first, second in zip(results, here, strict=True):
        assert_same(first, second)


class Threshold(sweep.ExchangeablePolicy):
    """Keep the first sample if it is under a bound, which here is never reached."""

    bound: int = sys.maxsize
    span: int = 1

    def step(self, queues, state, rng):
        first, second = rng.integers(queues.N), rng.integers(queues.N)
        keeps = (queues[first] < self.bound) & (rng.integers(self.span) == 0)
        return sweep.where(keeps, first, second)


def test_numbers_too_wide_for_lanes_compare_rightly_or_are_refused():
    measure, cells = Steady(horizon=100), [Cell(10, 0.5, seed) for seed in range(WIDTH)]
    assert engine_for(Threshold()).in_lanes(10)
    assert_same(run_cells(measure, Threshold, cells)[0], *run_cells(measure, Threshold, cells[:1]))
    for group in (cells, cells[:1]):
        with pytest.raises(ValueError, match=r"rng\.integers"):
            run_cells(measure, Threshold(span=10**10), group)


def test_state_without_a_remembered_queue_is_refused():
    class Forgetful(sweep.ExchangeablePolicy):
        def step(self, queues, state, rng):
            return state[0]

    with pytest.raises(sweep.InputError, match="remembers = True"):
        engine_for(Forgetful())
