"""The engine for policies that tell the queues apart: it keeps every queue's length."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, padded, stacked
from ...model.policy import Policy
from ..base import RunState, gathered
from ..jit.access import aligned_rows, aligned_words
from ..jit.binding import compile_or_explain, compiles, only_reads
from ..jit.cache import Kernel
from ..jit.diagnosis import allocates
from ..jit.random import skipped, streams
from ..jit.vector import WIDTH
from ..record import Flows, Pairs, Record
from ..uniformised import EVENTS, LONGEST, PAIR_STRIDE, Uniformised, accumulated, arrival_threshold
from . import kernel, lanes
from .layout import Layout

_PAIR_LEVELS = 16
# Events between looks at the pairs, for each pair looked at.
_PAIR_SPACING = 32
_LEVELLED = {"counts": 1, "area": 2, "flows": 2, "ends": 2}
# The seconds of a step of all lanes, and the events to go from which a run is worth a lane.
_STEP, _LEAST_EVENTS = 60e-9, 2048


class PerQueueEngine(Uniformised):
    """A cost per event that does not depend on N. Small systems may share vector lanes."""

    lists_queues = True

    def __init__(self, model: Policy) -> None:
        super().__init__(model)
        layout = functools.partial(Layout, model)
        self._small, self._large = (functools.lru_cache(size)(layout) for size in (2 * WIDTH, 2))

    def layout(self, N: int) -> Layout:
        return (self._small if N <= lanes.MAX_N else self._large)(N)

    def width(self, N: int) -> int:
        if not 1 < N <= lanes.MAX_N:
            return 1
        # Lanes keep no state. A policy whose state is only an index may do without it at this N.
        has = self.model.has
        stateless = not has("initial_state") or (has("changed") and _lacks_state(self.model, N))
        return WIDTH if stateless else 1

    def _lanes(self, N: int) -> Kernel | None:
        return self.layout(N).together

    def cost_estimate(self, N: int, lam: float) -> tuple[float, int]:
        seconds = self._seconds_alone(N) if self.width(N) == 1 else _STEP / WIDTH
        return seconds, 2**20 + N * (16 + self.dynamics.indexes_lengths * 8)

    def _seconds_alone(self, N: int) -> float:
        indexing = self.dynamics.indexes_lengths * 2e-9 * N.bit_length()
        return 6e-9 + indexing + (N <= 256) * 2e-9 + (N > 2**22) * 1e-8

    def prepare(self, N: int, lam: float) -> None:
        layout = self.layout(N)
        if not layout.tried_lanes:
            self._compile_lanes(N, lam)
            layout.tried_lanes = True
        if not layout.has_alone and (self._wants_alone or not layout.together):
            compile_or_explain(self.model, lambda: self._run_alone(self._idle_run(N, lam), 0))
            layout.has_alone = True

    def _compile_lanes(self, N: int, lam: float) -> None:
        kind, layout = type(self.model), self.layout(N)
        if self.width(N) > 1 and only_reads(kind.step) and not allocates(kind):
            bound = layout.bind(lanes.run, vectorises=False)
            if compiles(bound, lambda: self._run_together(bound, [self._idle_run(N, lam)], 0)):
                layout.together = bound

    def open(self, run: RunState, start: Sequence[int] = (), settled: Floats | None = None) -> None:
        layout = self.layout(run.N)
        lengths, order, state = layout.queues(start)
        counts = layout.counts(lengths, start)
        run.data.update(lengths=lengths, order=order, state=state, counts=counts)
        run.data["generators"] = streams(run.seed)

    def _allocate(self, run: RunState, averages: bool, observe: bool, per_queue: bool) -> None:
        data, layout = run.data, self.layout(run.N)
        segments, (groups, levels) = len(data["stops"]), data["counts"].shape
        averaged, noted = (segments, 0) if averages else (0, segments)
        data["area"] = np.zeros((averaged, groups, levels, 2), np.int64)
        data["flows"] = np.zeros((averaged, groups, levels), np.int64)
        data["waste"] = np.zeros((averaged, 2), np.int64)
        data["ends"] = np.zeros((noted, groups, levels), np.int64)
        data["lengths_at_ends"] = np.zeros((noted, run.N * per_queue), np.int32)
        data["joint"] = np.zeros((_PAIR_LEVELS, _PAIR_LEVELS), np.int64)
        data["moments"] = np.zeros((layout.distances, 4))
        data["position"][LONGEST] = np.count_nonzero(data["counts"].any(axis=0)) - 1
        if observe and layout.distances:
            spacing = max(256, _PAIR_SPACING * len(layout.pairs))
            data["position"][PAIR_STRIDE] = min(spacing, self._sizes(run).min())

    def plan_samples(self, run: RunState, depth: float, needed: bool) -> bool:
        return needed and super().plan_samples(run, depth, needed)

    def advance(self, runs: Sequence[RunState], events: int) -> None:
        for N in {run.N for run in runs}:
            layout, alone = self.layout(N), [run for run in runs if run.N == N]
            cost_alone = self._seconds_alone(N) / _STEP
            if layout.together and (
                together := self._for_lanes(alone, layout.run, cost_alone, _LEAST_EVENTS)
            ):
                alone = [run for run in alone if run not in together]
                with self._timed(len(together) * cost_alone):
                    self._run_together(layout.together, together, events)
            for run in alone:
                self._run_alone(run, events)

    def _run_alone(self, run: RunState, events: int) -> None:
        data, layout = run.data, self.layout(run.N)
        _deepen([data])
        scratch = np.empty((3, kernel.BLOCK), np.int32)
        words = np.empty(2 * kernel.BLOCK, np.uint64)
        fixed = {"classes": layout.classes, "speeds": layout.cycle}
        system = gathered(kernel.System, data, **fixed, scratch=scratch, words=words)
        (rows, taken), events = self._sample_rows([run], run.N, events)
        tally = np.zeros(2 * data["counts"].size, np.int64)
        accumulators = gathered(kernel.Accumulators, data, rows=rows[0], taken=taken, tally=tally)
        servers = layout.servers(run.lam)
        layout.run(layout.values, servers, system, accumulators, layout.pairs, events)
        if taken[0]:
            run.on_samples(rows[0, : taken[0]])

    def _run_together(self, compiled: Kernel, runs: Sequence[RunState], events: int) -> None:
        datas, N = [run.data for run in runs], runs[0].N
        _deepen(datas)
        # Spare lanes shadow the first, so they meet no state that a real run does not.
        filled = [*runs, *[runs[0]] * (WIDTH - len(runs))]
        lengths, settings = aligned_rows(N, WIDTH), np.zeros((3, WIDTH), np.int64)
        lengths[:] = np.column_stack([run.data["lengths"] for run in filled])
        settings[lanes.ARRIVAL] = [arrival_threshold(self.model, N, run.lam) for run in filled]
        generators = np.hstack([run.data["generators"] for run in filled])
        # One run alone finds its traffic from the event's number.
        now = np.array([run.data["position"][EVENTS] for run in filled])
        generators[[0, 3]] = skipped(generators[[0, 3]], now)
        layout, scratch = self.layout(N), aligned_rows(3 * lanes.BLOCK, WIDTH)
        order, state = datas[0]["order"], datas[0]["state"]
        words = aligned_words(lanes.BLOCK * WIDTH)
        system = kernel.System(
            lengths, order, state, generators, layout.classes, layout.cycle, scratch, words
        )
        kept = [name for name in kernel.Accumulators._fields if name in datas[0]]
        stacks = {name: stacked([data[name] for data in datas]) for name in kept}
        stacks["stops"] = self._stops(runs)
        (rows, taken), events = self._sample_rows(runs, N, events)
        tally = np.zeros((2 * datas[0]["counts"].size, WIDTH), np.int64)
        accumulators = gathered(kernel.Accumulators, stacks, rows=rows, taken=taken, tally=tally)
        servers = layout.servers(runs[0].lam)
        compiled(layout.values, servers, system, accumulators, layout.pairs, settings, events)
        for lane, data in enumerate(datas):
            data["lengths"][:], data["generators"][1] = lengths[:, lane], generators[1, lane]
            for name, stack in stacks.items():
                data[name][...] = stack[lane][tuple(map(slice, data[name].shape))]
            if taken[lane]:
                runs[lane].on_samples(rows[lane, : taken[lane]])

    def record(self, run: RunState) -> Record:
        data, speeds = run.data, self.layout(run.N).speeds
        longest = int(data["position"][LONGEST])
        if len(data["ends"]):
            counts = data["ends"][:, :, : longest + 1] * 1.0
            lengths = data["lengths_at_ends"] if data["lengths_at_ends"].size else None
            return Record(counts.sum(axis=1)[:, 1:] / run.N, longest, speeds, counts, lengths)
        sizes = self._sizes(run)[:, None, None]
        counts = accumulated(data["area"][:, :, : longest + 2]) / sizes
        counts[:, :, 0] = data["counts"][:, 0]
        waste = accumulated(data["waste"]) / sizes[:, 0, 0]
        flows = Flows(
            self.rate(run.N, run.lam),
            data["flows"][:, :, : longest + 1] / sizes,
            waste if run.N <= kernel.MAX_N_FOR_WASTE else None,
        )
        pairs = Pairs(data["joint"], data["moments"]) if data["position"][PAIR_STRIDE] else None
        # Classes of one speed are added as whole numbers, so that the rounding ignores the classes.
        alike = [data["area"][:, speeds == speed, : longest + 2] for speed in np.unique(speeds)]
        by_speed = accumulated(np.stack([area.sum(axis=1) for area in alike], axis=1)) / sizes
        x = by_speed.sum(axis=1)[:, 1:-1] / run.N
        return Record(x, longest, speeds, counts, admits_all=True, flows=flows, pairs=pairs)


@functools.lru_cache(maxsize=256)
def _lacks_state(model: Policy, N: int) -> bool:
    try:
        return not np.size(model.initial_state(N))
    except Exception:  # it will fail these cells, and must not stop the planning of others
        return False


def _deepen(datas: Sequence[dict[str, NDArray[Any]]]) -> None:
    """Give runs the same levels, and more than any of them has reached."""
    levels = max(data["counts"].shape[1] for data in datas)
    if any(data["position"][LONGEST] >= levels - 2 for data in datas):
        levels = levels * 3 // 2
    for data in datas:
        for name, axis in _LEVELLED.items():
            data[name] = padded(data[name], levels, axis)
