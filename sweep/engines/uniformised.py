"""What the engines share whose events come at one constant rate.

Such a chain has the steady state of the continuous one, so averages over its events are time
averages and need no clock. A stage is a list of segments, each ending at an event number.
"""

import contextlib
import functools
import time
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Int32s, Ints, stacked
from ..model.policy import Policy
from .base import Engine, RunState
from .jit.cache import Kernel
from .jit.random import threshold
from .poisson_clock import events_by
from .record import HEADER

# The entries of a run's `position`. The strides are the events between samples, or 0.
EVENTS, BEGAN, SEGMENT, LONGEST, STRIDE, PAIR_STRIDE = range(6)
# A call's samples take at most so many bytes.
_SAMPLE_BYTES = 2**21

_CARRY = 52
# Most sweeps fill their lanes, so the kernel for a single run is compiled only after
# nearly empty lanes have wasted so many seconds.
_PATIENCE = 0.5


class Samples(NamedTuple):
    """Where a kernel leaves the samples of one call."""

    rows: Int32s
    """(run, sample, HEADER + coordinate)"""
    taken: Ints
    """(run,)"""


@functools.lru_cache(maxsize=256)
def event_rate(model: Policy, N: int, lam: float, clocks: int = 0) -> float:
    """Arrivals, offered services and the ticks of so many timeout clocks, per unit of time."""
    timeouts = clocks * model.queueing_system.abandonment_rate
    return N * (lam + model.service_capacity(N)) + timeouts


@functools.lru_cache(maxsize=256)
def arrival_threshold(model: Policy, N: int, lam: float, clocks: int = 0) -> int:
    """The chance that an event is an arrival, as the kernels take it."""
    return threshold(N * lam / event_rate(model, N, lam, clocks))


def sample_stride(N: int, depth: float = 0) -> int:
    """The events between two samples of a long run, whose state has so many levels."""
    return 1 << int(max(128, 1.5 * N, 2 * depth) - 1).bit_length()


class Uniformised(Engine):
    """Arrivals at rate N·lam, and a service offered by every slot, busy or not."""

    model: Policy
    _wants_alone, _lost_in_lanes = False, 0.0

    def in_lanes(self, N: int) -> Kernel | None:
        self._wants_alone = True
        self.prepare(N, 0.5)
        return self._lanes(N)

    @abstractmethod
    def _lanes(self, N: int) -> Kernel | None:
        """The compiled kernel for a vector of runs, if the step allows one."""

    def tune(self, run: RunState) -> None:
        if self._lost_in_lanes > _PATIENCE and not self._wants_alone:
            self._wants_alone = True
            self.prepare(run.N, run.lam)

    def _for_lanes(
        self, runs: Sequence[RunState], alone: Kernel, cost_alone: float, least_events: int = 0
    ) -> list[RunState]:
        """The runs to advance in lanes. Without the kernel ``alone``, that is all of them.

        ``cost_alone`` is the time of an event of one run alone, as a share of a step of all lanes.
        """
        if not (self._wants_alone or alone.was_cached):
            return list(runs)
        long = [run for run in runs if self.remaining(run) >= least_events]
        return long if len(long) * cost_alone > 1 else []

    @contextlib.contextmanager
    def _timed(self, cost_alone: float) -> Iterator[None]:
        """Time a call in lanes, which would take ``cost_alone`` times as long without them."""
        began = time.perf_counter()
        yield
        self._lost_in_lanes += max(1 - cost_alone, 0) * (time.perf_counter() - began)

    def rate(self, N: int, lam: float) -> float:
        return event_rate(self.model, N, lam)

    def _rate_of(self, run: RunState) -> float:
        return self.rate(run.N, run.lam)

    def plan_batches(self, run: RunState, duration: float, batches: int, observe: bool) -> None:
        total = max(round(duration * self._rate_of(run)), batches)
        stops = [total * batch // batches for batch in range(1, batches + 1)]
        self._plan(run, np.array(stops))
        self._allocate(run, averages=True, observe=observe, per_queue=False)

    def plan_samples(self, run: RunState, depth: float, needed: bool) -> bool:
        shortest = 1 << int(self._sizes(run).min()).bit_length() - 1
        run.data["position"][STRIDE] = min(sample_stride(run.N, depth), shortest)
        return True

    def plan_times(self, run: RunState, times: Floats, per_queue: bool) -> None:
        self._plan(run, events_by(run.seed, times * self._rate_of(run)))
        self._allocate(run, averages=False, observe=False, per_queue=per_queue)

    def remaining(self, run: RunState) -> int:
        position, stops = run.data["position"], run.data["stops"]
        return max(int(stops[-1] - position[EVENTS]), int(position[SEGMENT] < len(stops)))

    def events(self, run: RunState) -> int:
        return int(run.data["position"][EVENTS])

    def _plan(self, run: RunState, stops: Ints) -> None:
        position = run.data.setdefault("position", np.zeros(6, np.int64))
        position[BEGAN:] = position[EVENTS], 0, 0, 0, 0
        run.data["stops"] = position[EVENTS] + stops

    @abstractmethod
    def _allocate(self, run: RunState, averages: bool, observe: bool, per_queue: bool) -> None:
        """Allocate what the kernel fills for each segment."""

    def _idle_run(self, N: int, lam: float) -> RunState:
        """A run on which to run no events, so that a kernel compiles."""
        run = RunState(N, lam, 0)
        self.open(run)
        self.plan_batches(run, 0, 1, observe=False)
        return run

    @staticmethod
    def _sample_rows(runs: Sequence[RunState], width: int, events: int) -> tuple[Samples, int]:
        """Room for a call's samples, and the events that it has room for."""
        strides = [int(run.data["position"][STRIDE]) for run in runs]
        room = 0
        if stride := min(filter(None, strides), default=0):
            most = max(_SAMPLE_BYTES // (4 * (width + HEADER) * len(runs)), 1)
            events = min(events, most * stride)
            room = -(-events // stride)
        rows = np.empty((len(runs), room, width + HEADER), np.int32)
        return Samples(rows, np.zeros(len(runs), np.int64)), events

    @staticmethod
    def _stops(runs: Sequence[RunState]) -> Ints:
        """The runs' stops side by side, each followed by −1."""
        stops: Ints = stacked([np.append(c.data["stops"] + 1, 0) for c in runs])
        return stops - 1

    @staticmethod
    def _sizes(run: RunState) -> Ints:
        """The events in each segment."""
        sizes = run.data["stops"].copy()
        sizes[1:] -= run.data["stops"][:-1]
        sizes[0] -= run.data["position"][BEGAN]
        return sizes


def accumulate(total: Ints, amount: int) -> None:
    """Add to a sum kept in two words, so that it is exact however it is cut up. Compiled."""
    low = total[0] + amount
    total[0] = low & ((1 << _CARRY) - 1)
    total[1] += low >> _CARRY


def accumulated(totals: Ints) -> Floats:
    """The sums that ``accumulate`` has made along the last axis."""
    return totals[..., 1] * 2.0**_CARRY + totals[..., 0]
