"""The engine for exchangeable policies: it keeps only the tail counts, whatever N is."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import Floats, padded, stacked, tail_counts
from ...errors import InputError
from ...model.code import may_drop
from ...model.policy import Policy
from ..base import RunState
from ..constants import constants
from ..jit.access import aligned_rows, aligned_words
from ..jit.binding import bind, compile_or_explain, compiles, uses_state
from ..jit.cache import Kernel
from ..jit.diagnosis import allocates
from ..jit.random import streams, threshold
from ..jit.vector import WIDTH, has_wide_registers
from ..record import Record, ranked_lengths
from ..uniformised import LONGEST, Uniformised, accumulated, arrival_threshold, event_rate
from . import kernel
from .kernel import ARRIVAL, BUFFER, CLOCKS, REMEMBERED, SETTINGS, SIZE, SLOTS, TIMEOUT

# The usual sweep has 8 seeds. Twice the lanes pay only in registers that hold them all, and only
# where so many events are left that a further kernel is worth compiling.
_USUAL, _LONG = WIDTH // 2, 2**27
_WIDEST = WIDTH if has_wide_registers() else _USUAL
# Nanoseconds: an event of one run alone, and a step of all lanes, fixed and for each level.
_ALONE, _STEP, _LEVEL = 10.0, 12.0, 1.0


class OccupancyEngine(Uniformised):
    """Runs go in vector lanes, or alone where that is quicker. The results are the same."""

    def __init__(self, model: Policy) -> None:
        super().__init__(model)
        for hook in ("changed", "tables", "service_rates", "initial_state"):
            if model.has(hook):
                raise InputError(
                    f"{model.label} is an ExchangeablePolicy, which cannot define {hook}: "
                    "subclass Policy to tell the queues apart"
                )
        if not self.dynamics.remembers and uses_state(type(model).step):
            raise InputError(
                f"the step of {model.label} uses state, which an ExchangeablePolicy has only as "
                "a remembered queue: set remembers = True, or subclass Policy"
            )
        self._values = tuple(constants(model, 1).values())
        self.system = model.queueing_system
        self._rejects = self.system.buffer is not None or may_drop(type(model))
        self._together = functools.cache(self._compile_lanes)
        self._bind = functools.cache(self._bound)

    def rate(self, N: int, lam: float) -> float:
        return event_rate(self.model, N, lam, self._clocks(N, lam))

    def _rate_of(self, run: RunState) -> float:
        return event_rate(self.model, run.N, run.lam, int(run.data["clocks"][0]))

    def _clocks(self, N: int, lam: float, waiting: int = 0) -> int:
        """As many timeout clocks as there can be waiting jobs, but for a chance under 1e-18.

        No policy has more waiting than if no job were ever served, and that count is Poisson's.
        """
        system = self.system
        if not system.abandonment_rate:
            return 0
        mean = max(N * lam / system.abandonment_rate, waiting)
        clocks = math.ceil(mean + 9.2 * math.sqrt(mean) + 14)
        if system.buffer is not None:
            clocks = max(min(clocks, N * (system.buffer - system.slots)), 1)
        if clocks >= 2**31:
            raise InputError(
                f"{self.model.label} at N = {N} may have {clocks:,} jobs waiting, and the limit is "
                "2³¹: lower N or the timeout"
            )
        return clocks

    def width(self, N: int) -> int:
        return _WIDEST

    def _lanes(self, N: int) -> Kernel | None:
        return self._together(_USUAL)

    def cost_estimate(self, N: int, lam: float) -> tuple[float, int]:
        return 1e-9 * (3.5 if self.dynamics.remembers else 2), 2**22

    def prepare(self, N: int, lam: float) -> None:
        if not self._lanes(N) or self._wants_alone:
            _ = self.alone

    @functools.cached_property
    def alone(self) -> Kernel:
        """The kernel for one run."""
        compiled = self._bind(kernel.burst_alone, 1)
        compile_or_explain(self.model, lambda: self._run(compiled, [self._idle_run(1, 0.5)], 1, 0))
        return compiled

    def _compile_lanes(self, width: int) -> Kernel | None:
        """The kernel for a vector of runs, or None if the step branches on what it draws."""
        if allocates(type(self.model)):
            return None
        compiled = self._bind(kernel.burst_in_lanes, width)
        fits = compiles(compiled, lambda: self._run(compiled, [self._idle_run(1, 0.5)], width, 0))
        return compiled if fits else None

    def _bound(self, burst: Callable[..., object], width: int) -> Kernel:
        flags = {"burst": burst, "REMEMBERS": self.dynamics.remembers, "REJECTS": self._rejects}
        flags |= {"POOLED": self.system.slots > 1, "IMPATIENT": self.system.timeout is not None}
        return bind(kernel.run, self.model, 1, vectorises=False, WIDTH=width, **flags)

    def open(self, run: RunState, start: Sequence[int] = (), settled: Floats | None = None) -> None:
        if settled is None:
            counts = tail_counts(start, run.N)
        else:
            counts = np.trim_zeros(np.rint(np.concatenate([[1], settled]) * run.N), "b")
        counts = padded(counts.astype(np.int32), len(counts) + 14)
        # Queue 0 is the remembered one, as in the other engines.
        remembered = counts[start[0] + 1] if start else run.N - 1
        run.data.update(counts=counts, generators=streams(run.seed)[[0, 1, 3], 0])
        waiting = int(counts[self.system.slots + 1 :].sum(dtype=np.int64))
        run.data["clocks"] = np.array([self._clocks(run.N, run.lam, waiting)])
        run.data["remembered"] = np.array([remembered], np.int32)

    def _allocate(self, run: RunState, averages: bool, observe: bool, per_queue: bool) -> None:
        data = run.data
        segments, levels = len(data["stops"]), len(data["counts"])
        data["area"] = np.zeros((segments if averages else 0, levels, 2), np.int64)
        data["ends"] = np.zeros((0 if averages else segments, levels), np.int32)
        data["per_queue"] = np.array(per_queue)
        data["position"][LONGEST] = np.count_nonzero(data["counts"]) - 1

    def advance(self, runs: Sequence[RunState], events: int) -> None:
        is_long = len(runs) > _USUAL and sum(map(self.remaining, runs)) > _LONG
        width = _WIDEST if is_long else _USUAL
        for first in range(0, len(runs), width):
            group = runs[first : first + width]
            depth = max(np.count_nonzero(run.data["counts"]) for run in group) + 2
            cost_alone = _ALONE / (_STEP + _LEVEL * depth)
            together = self._for_lanes(group, self._bind(kernel.burst_alone, 1), cost_alone)
            if together and (compiled := self._together(width)):
                with self._timed(len(group) * cost_alone):
                    self._run(compiled, group, width, events)
            else:
                for run in group:
                    self._run(self.alone, [run], 1, events)

    def _run(self, compiled: Kernel, runs: Sequence[RunState], width: int, events: int) -> None:
        datas = [run.data for run in runs]
        levels = max(len(data["counts"]) for data in datas)
        if any(data["counts"][levels - 2 :].any() for data in datas):
            levels = levels * 3 // 2
        settings, counts = np.zeros((SETTINGS, width), np.int32), aligned_rows(levels, width)
        settings[BUFFER], settings[SLOTS] = self.system.buffer or 2**31 - 1, self.system.slots
        generators, chances = np.zeros((3, width), np.uint64), settings.view(np.uint32)
        for lane, (run, data) in enumerate(zip(runs, datas, strict=True)):
            settings[SIZE, lane], settings[REMEMBERED, lane] = run.N, data["remembered"][0]
            settings[CLOCKS, lane] = clocks = int(data["clocks"][0])
            chances[ARRIVAL, lane] = arrival_threshold(self.model, run.N, run.lam, clocks)
            ticks = clocks * self.system.abandonment_rate
            chances[TIMEOUT, lane] = threshold((run.N * run.lam + ticks) / self._rate_of(run))
            counts[: len(data["counts"]), lane] = data["counts"]
            generators[:, lane] = data["generators"]
        for array in (settings, counts, generators):
            # Spare lanes shadow the first, so they meet no state that a real run does not.
            array[:, len(runs) :] = array[:, :1]
        N = runs[0].N
        guide = np.empty(((N - 1) >> kernel.guide_shift(N)) + 2 if width == 1 else 0, np.int32)
        position = np.array([data["position"] for data in datas])
        stops = self._stops(runs)
        area, ends = (
            stacked([padded(data[name], levels, 1) for data in datas]) for name in ("area", "ends")
        )

        samples, events = self._sample_rows(runs, levels, events)
        changes, words = aligned_rows(levels, width), aligned_words(4 * kernel.BLOCK)
        system = kernel.Lanes(settings, counts, changes, generators, guide, words)
        accumulators = kernel.Accumulators(position, stops, area, ends)
        compiled(self._values, system, accumulators, samples, events)

        for lane, (run, data) in enumerate(zip(runs, datas, strict=True)):
            data["counts"], data["generators"] = counts[:, lane], generators[:, lane]
            data["remembered"][0], data["position"] = settings[REMEMBERED, lane], position[lane]
            data["area"] = area[lane, : len(data["area"])]
            data["ends"] = ends[lane, : len(data["ends"])]
            if samples.taken[lane]:
                run.on_samples(samples.rows[lane, : samples.taken[lane]])

    def record(self, run: RunState) -> Record:
        data, longest = run.data, int(run.data["position"][LONGEST])
        if len(ends := data["ends"]):
            lengths = ranked_lengths(ends, run.N) if data["per_queue"] else None
            return Record(ends[:, 1 : longest + 1] / run.N, longest, lengths=lengths)
        area = accumulated(data["area"][:, 1 : longest + 1])
        events = self._sizes(run) * float(run.N)
        rejected = accumulated(data["area"][:, 0]) / events * self._rate_of(run)
        admits_all = not self.model.loses_jobs
        return Record(area / events[:, None], longest, admits_all=admits_all, rejected=rejected)
