"""A fitted control variate for one point, and the sums that a run keeps for it."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Int32s, Words, padded
from ...engines.base import Engine
from ...engines.per_queue.engine import PerQueueEngine
from ...engines.record import HEADER, MOST_CLASSES, Record
from ...metrics import observables
from ..fixed_point import rival_states
from .coefficients import coefficients
from .features import Features
from .jumps import FromRates, Jumps, JumpSource, Unfit
from .pilot import SAMPLES, pilot_duration, run_pilot, zero_filled

Data = dict[str, NDArray[Any]]
KEPT = ("fitted_position", "fitted_waiting", "fitted_generator", "fitted_counts", "fitted_observed")
"""What a run's ``data`` has while it sums a fitted control variate."""
# The entries of `fitted_position`: the samples so far, one in how many is used, and those waiting.
_SEEN, _THINNING, _WAITING = range(3)

_MOST_LISTED_QUEUES, _MOST_LEVELS, _MOST_PILOT_SECONDS = 1024, 256, 10
# Samples are worked on in blocks of a fixed size, so that no bit depends on how they are delivered.
_BLOCK, _BLOCK_ENTRIES = 2**13, 2**19
# Up to this N a block has many equal samples, which are evaluated only once.
_SMALL = 12


def fitting_seconds(engine: Engine, N: int, lam: float, relaxation: float) -> float:
    """Roughly what a point's pilot and fit cost. It is infinite where there can be none."""
    dynamics = engine.dynamics
    if isinstance(engine, PerQueueEngine):
        possible = N <= _MOST_LISTED_QUEUES and len(engine.layout(N).speeds) <= MOST_CLASSES
    else:
        possible = not engine.lists_queues and dynamics.has_rates
    if not possible or rival_states(engine.model, lam) is not None:
        return np.inf
    events = 1.3 * pilot_duration(engine, N, lam, relaxation) * engine.rate(N, lam)
    seconds = (
        0.3 + events * engine.cost_estimate(N, lam)[0] + 6e-8 * SAMPLES * N * engine.lists_queues
    )
    return seconds if seconds < _MOST_PILOT_SECONDS else np.inf


@functools.lru_cache(maxsize=64)
def control_for(engine: Engine, N: int, lam: float, relaxation: float) -> "Control | None":
    """The control variate of a point, or None if its pilot shows that there can be none."""
    try:
        return Control(engine, N, lam, relaxation)
    except (Unfit, np.linalg.LinAlgError):
        return None


class Control:
    """The targets are the counts of each class, and the model's own observables."""

    def __init__(self, engine: Engine, N: int, lam: float, relaxation: float) -> None:
        self.model, self.N, dynamics = engine.model, N, engine.dynamics
        self._observes = not engine.lists_queues and observables.has_observables(dynamics)
        pilot = run_pilot(engine, N, lam, relaxation)
        self._source: JumpSource
        if isinstance(engine, PerQueueEngine):
            from .by_queue import FromStep

            self._source = FromStep(engine.layout(N), lam, pilot.usual[::16, HEADER:])
        else:
            self._source = FromRates(dynamics, N, lam)
        deepest = (rows[:, HEADER:] if engine.lists_queues else rows[:, 2] for rows in pilot[:2])
        if max(rows.max(initial=0) for rows in deepest) > _MOST_LEVELS:
            raise Unfit("the queues are too long")
        usual, heavy = ([*self._read(rows)] for rows in pilot[:2])
        self._shape = len(usual[0].counts), max(part.counts.shape[1] for part in (*usual, *heavy))
        names, summary = [*self._observed(usual[0])], None
        main = np.append(np.ones(self._shape), np.zeros(len(names)))
        if not dynamics.has_queues:
            slopes = observables.slopes(self.model, self._shape[1])
            summary = slopes.get(names[0], np.eye(self._shape[1])[0])
        if not dynamics.has_step:
            main = np.eye(len(main))[-len(names)]
        self._features = Features(usual, N, summary)
        self._names, self._size = names, self._values(usual[0]).shape[1]
        blocks = ((self._values(part), self._residuals(part)) for part in usual)
        rare = [*map(self._residuals, heavy)]
        self._theta = coefficients(pilot, blocks, rare, self._size, main)
        self._worst = self._worst_residual(rare or map(self._residuals, usual), main)

    def begin(self, data: Data, batches: int, thinning: int) -> None:
        """Make room for the sums of a stage that uses one in ``thinning`` of its samples."""
        data["fitted_position"] = np.array([0, thinning, 0])
        block = min(_BLOCK, _BLOCK_ENTRIES // self.N) if self._lists else _BLOCK
        data["fitted_waiting"] = np.zeros((block, HEADER), np.int32)
        # The last column counts the samples.
        data["fitted_generator"] = np.zeros((batches, self._size + 1))
        data["fitted_counts"] = np.zeros((batches, *self._shape))
        data["fitted_observed"] = np.zeros((batches, len(self._names)))

    def add(self, data: Data, rows: Int32s) -> None:
        """Take samples. It raises ``Unfit`` at a state whose jumps cannot be listed."""
        position = data["fitted_position"]
        kept = rows[-position[_SEEN] % position[_THINNING] :: position[_THINNING]]
        position[_SEEN] += len(rows)
        rows = zero_filled(kept)
        width = max(rows.shape[1], data["fitted_waiting"].shape[1])
        waiting = data["fitted_waiting"] = padded(data["fitted_waiting"], width)
        while len(rows):
            room = waiting[position[_WAITING] : position[_WAITING] + len(rows)]
            room[:, : rows.shape[1]], rows = rows[: len(room)], rows[len(room) :]
            position[_WAITING] += len(room)
            if position[_WAITING] == len(waiting):
                self._add_waiting(data)

    def adjusted(self, data: Data, record: Record) -> list[Record]:
        """A stage's record with less noise, and that record moved by each of two bias bounds.

        The fit leaves almost no residual in common states and a large one in rare states, so a
        run that visits none of the rare ones is biased and does not show it.
        """
        if data["fitted_position"][_WAITING]:
            self._add_waiting(data)
        samples = data["fitted_generator"][:, -1:]
        if not samples.all():
            raise Unfit("a batch has no sample")
        moves = data["fitted_generator"][:, :-1] / samples @ self._theta
        # The states that n samples never visit have a probability of about 1/n.
        unseen = self._worst / samples.sum()
        return [self._moved(data, record, moves + shift) for shift in (0, *unseen)]

    def _moved(self, data: Data, record: Record, moves: Floats) -> Record:
        """The record of the samples' means, with ``moves`` over (batch, target) added to them."""
        samples = data["fitted_generator"][:, -1:]
        counts, levels = data["fitted_counts"] / samples[..., None], np.prod(self._shape)
        counts[..., : self._shape[1]] += self.N * moves[:, :levels].reshape(-1, *self._shape)
        found = data["fitted_observed"] / samples + moves[:, levels:]
        observed = dict(record.observed) | dict(zip(self._names, found.T, strict=True))
        x, by_class = counts.sum(axis=1) / self.N, None
        if record.counts is not None:
            by_class = np.concatenate([record.counts[..., :1], counts], axis=2)
        return dataclasses.replace(record, x=x, counts=by_class, observed=observed, rejected=None)

    def _worst_residual(self, blocks: Iterable[Floats], main: Floats) -> Floats:
        """The targets' residuals where that of the main result is largest, and each one's own."""
        size = self._size
        left = np.concatenate([block[:, :size] @ self._theta + block[:, size:] for block in blocks])
        left -= left.mean(axis=0)
        return np.array([left[np.abs(left @ main).argmax()], np.abs(left).max(axis=0)])

    @property
    def _lists(self) -> bool:
        return not isinstance(self._source, FromRates)

    def _add_waiting(self, data: Data) -> None:
        self._add_block(data, data["fitted_waiting"][: data["fitted_position"][_WAITING]])
        data["fitted_waiting"][:] = data["fitted_position"][_WAITING] = 0

    def _add_block(self, data: Data, rows: Int32s) -> None:
        generator, own = data["fitted_generator"], self._features.size
        rows, repeats = _distinct(rows) if self.N <= _SMALL else (rows, np.ones(len(rows)))
        for part in self._source.read(rows, repeats):
            batches, starts = np.unique(rows[part.samples, 0], return_index=True)
            spans, weights = [*map(slice, starts, [*starts[1:], None])], repeats[part.samples]
            generator[batches, :own] += [*self._features.generator_sums(part, spans)]
            generator[batches, -1] += np.add.reduceat(weights, starts)
            if part.local_generator is not None:
                generator[: len(part.local_generator), own:-1] += part.local_generator
            depth = part.counts.shape[1]
            if depth > data["fitted_counts"].shape[2]:
                data["fitted_counts"] = padded(data["fitted_counts"], depth)
            sums = np.add.reduceat(part.counts * weights, starts, axis=2)
            data["fitted_counts"][batches, :, :depth] += np.moveaxis(sums, 2, 0)
            for column, values in enumerate(self._observed(part).values()):
                sums = np.add.reduceat(values * weights, starts)
                data["fitted_observed"][batches, column] += sums

    def _read(self, rows: Int32s) -> Iterator[Jumps]:
        for first in range(0, len(rows), _BLOCK // 2):
            yield from self._source.read(rows[first : first + _BLOCK // 2])

    def _observed(self, part: Jumps) -> dict[str, Floats]:
        return observables.evaluate(self.model, part.counts[0].T / self.N) if self._observes else {}

    def _values(self, part: Jumps) -> Floats:
        values = self._features.values(part)
        return values if part.local is None else np.concatenate([values, part.local], axis=1)

    def _residuals(self, part: Jumps) -> Floats:
        """The generator on every feature, and then the targets."""
        counts = padded(part.counts, self._shape[1], 1).reshape(-1, len(part.samples)).T / self.N
        local = [] if part.local_generator is None else [part.local_generator]
        own = self._features.generator(part)
        return np.column_stack([own, *local, counts, *self._observed(part).values()])


def _distinct(rows: Int32s) -> tuple[Int32s, Floats]:
    """The different samples in order of their batch, and how often each occurs."""
    keys = rows.astype(np.uint64) @ _hash_factors(rows.shape[1]) >> np.uint64(8)
    keys |= rows[:, 0].astype(np.uint64) << np.uint64(56)
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=~keys[order[:1]]))
    return rows[order[starts]], np.diff(starts, append=len(rows)).astype(float)


@functools.cache
def _hash_factors(count: int) -> Words:
    return np.random.default_rng(0).integers(2**64, size=count, dtype=np.uint64)
