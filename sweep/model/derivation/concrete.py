"""Where a step sends a job from one state: each draw is enumerated, or else sampled."""

import collections
import functools
import itertools
import math
import operator
import random
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..registry import blame
from ..step import DROP
from .plain import PlainStep
from .replay import Draws, Fork, NotAChain, Replay, TooLarge, Truth, Unreadable

if TYPE_CHECKING:
    from ..policy import Policy

_BUDGET, _MOST_EXACT = 200_000, 1000
# The most numbers drawn for one sampled arrival, and for all that are sampled from a state.
_MOST_DRAWS, _ALL_DRAWS = 5000, 40_000
_MOST_BLIND = 4096
_NO_STATE = np.zeros(0, object)


class Outcome(NamedTuple):
    """The queue that a job joins (None if it is dropped), and the ``state`` afterwards."""

    queue: int | None
    state: tuple[int, ...]


Law = dict[Outcome, Any]


class ConcreteStep:
    """A policy's step at one N. With ``ranks`` the lengths descend, and a tie goes to the last."""

    def __init__(self, policy: "Policy", N: int, ranks: bool) -> None:
        self._view = _Ranks if ranks else _Queues
        try:
            self._plain, self._speeds = PlainStep(policy, N), policy.service_rates(N)
            initial = np.asarray(policy.initial_state(N))
        except Unreadable:
            raise
        except Exception as error:
            raise Unreadable(f"it cannot be set up at N = {N}: {blame(error)}") from error
        if initial.size and initial.dtype.kind == "f":
            raise NotAChain("its state holds real numbers")
        self.initial: tuple[int, ...] = tuple(map(int, initial.ravel()))
        self._blind: dict[tuple[tuple[int, ...], bool, int], Law] = {}
        """The laws that were found without a look at the lengths, by the other arguments."""

    def law(
        self,
        lengths: Sequence[int],
        state: Sequence[int] | None = None,
        *,
        exact: bool = False,
        budget: int = _BUDGET,
    ) -> Law:
        """The chance of each outcome, in fractions if ``exact``.

        Without ``state``, the initial state for these lengths is used.
        """
        key = () if state is None else tuple(state), exact, budget
        if known := self._blind.get(key):
            return dict(known)
        with self._plain:
            queues, before = self._queues(lengths), self._state(lengths, state)

            def run(replay: Replay[Law]) -> Law:
                return {self._outcome(queues, before, Draws(replay, self._plain.number)): 1}

            if self._plain.draws:
                law = Replay(run, _mix_exactly if exact else _mix, budget).fold()
            else:
                law = {self._outcome(queues, before, None): 1}
        if key[0] and not queues.was_read and len(self._blind) < _MOST_BLIND:
            self._blind[key] = dict(law)
        return law

    def sample(
        self, lengths: Sequence[int], state: Sequence[int], draws: int, rng: random.Random
    ) -> collections.Counter[Outcome]:
        """Count the outcomes of ``draws`` arrivals, or of fewer if each needs many draws."""
        with self._plain:
            queues, before = self._queues(lengths), self._state(lengths, state)
            number = self._plain.number or (lambda value: value)
            counts, used = collections.Counter[Outcome](), 0
            for _ in range(draws):
                counts[self._outcome(queues, before, sampled := _Sampled(rng, number))] += 1
                if (used := used + sampled.used) > _ALL_DRAWS:
                    break
            return counts

    def after_change(
        self, lengths: Sequence[int], state: Sequence[int], queues: Sequence[int]
    ) -> tuple[int, ...]:
        """The ``state`` after ``changed`` has been called for each of these queues."""
        if not self._plain.changed or not state:
            return tuple(state)
        view, found = self._queues(lengths), self._state(lengths, state)
        with self._plain:
            for queue in queues:
                self._plain.changed(self._plain.constants, view, found, queue)
            return tuple(map(int, found))

    def _queues(self, lengths: Sequence[int]) -> "_Queues":
        number = self._plain.number
        return self._view([*map(number, lengths)] if number else lengths, self._speeds)

    def _state(self, lengths: Sequence[int], state: Sequence[int] | None) -> Any:
        if not self.initial:
            return _NO_STATE
        if state is None:
            state = self.after_change(lengths, self.initial, range(len(lengths)))
        found = np.array(state, object)
        return self._plain.value(found) if self._plain.number else found

    def _outcome(self, queues: "_Queues", before: Any, rng: Any) -> Outcome:
        plain = self._plain
        state = before.copy() if len(before) else before
        queue = plain.step(plain.constants, queues, state, rng)
        after = tuple(map(int, state)) if len(state) else ()
        if after and max(map(abs, after)) >> 63:
            raise Unreadable("its state relies on numbers that wrap around at 64 bits")
        return Outcome(None if queue == DROP else queues.checked(queue), after)


@functools.lru_cache(maxsize=256)
def concrete_step(policy: "Policy", N: int, ranks: bool = False) -> ConcreteStep:
    """A policy's step at one N, set up once."""
    return ConcreteStep(policy, N, ranks)


def _mix(fork: Fork, branches: Sequence[Law | None], number: Any = float) -> Law:
    if fork.kind == "uniform":
        weights: Any = itertools.repeat(number(1) / (fork.ways - branches.count(None)))
    else:
        total = sum(w for w, law in zip(fork.detail, branches, strict=True) if law is not None)
        weights = [number(weight) / total for weight in fork.detail]
    mixed: Law = {}
    for weight, law in zip(weights, branches, strict=False):
        for outcome, chance in (law or {}).items():
            mixed[outcome] = mixed.get(outcome, 0) + weight * chance
    return mixed


_mix_exactly = functools.partial(_mix, number=Fraction)


class _Queues:
    def __init__(self, lengths: Sequence[int], speeds: Sequence[float]) -> None:
        self._lengths, self.N, self._speeds = lengths, len(lengths), speeds
        self.was_read = False

    @property
    def order(self) -> Sequence[int]:
        """For each queue, the key that decides which of two queues is shorter."""
        self.was_read = True
        return self._lengths

    def __len__(self) -> int:
        return self.N

    def __getitem__(self, queue: int) -> int:
        self.was_read = True
        return self._lengths[queue if 0 <= queue < self.N else self.checked(queue)]

    def checked(self, queue: int) -> int:
        if not 0 <= (queue := operator.index(queue)) < self.N:
            raise IndexError(f"there is no queue {queue}")
        return int(queue)

    def speed(self, queue: int) -> float:
        return float(self._speeds[self.checked(queue) % len(self._speeds)])

    def shorter(self, first: int, second: int) -> int:
        order = self.order
        return second if order[self.checked(second)] < order[self.checked(first)] else first

    def shortest(self) -> int:
        return min(range(self.N), key=self.order.__getitem__)

    def shortest_of(self, rng: Any, d: int, replace: bool) -> int:
        if d > self.N and not replace:
            raise IndexError(f"there are not {d} different queues: refuse this N in check_size")
        chances = _shortest_of(tuple(self.order), d, bool(replace))
        return int(rng.weighted(chances))


class _Ranks(_Queues):
    @property
    def order(self) -> Sequence[int]:
        return range(self.N, 0, -1)


@functools.lru_cache(maxsize=64)
def _shortest_of(lengths: tuple[int, ...], d: int, replace: bool) -> dict[int, Fraction]:
    """The chance of each queue to be the first drawn among the shortest of d samples."""
    N = len(lengths)

    def all_among(count: int) -> Fraction:
        if not replace:
            return Fraction(math.comb(count, d), math.comb(N, d))
        # A fraction to the millionth power would take seconds.
        return Fraction(count, N) ** d if d <= _MOST_EXACT else Fraction((count / N) ** d)

    chances, left = {}, N
    for length, count in sorted(collections.Counter(lengths).items()):
        chances[length] = (all_among(left) - all_among(left - count)) / count
        left -= count
    return {queue: chances[length] for queue, length in enumerate(lengths) if chances[length]}


class _Sampled:
    """The step's ``rng`` for one arrival, with real draws."""

    def __init__(self, rng: random.Random, number: Callable[[Any], Any]) -> None:
        self._rng, self._number, self.used = rng, number, 0

    def random(self) -> Any:
        self.used += 1
        if self.used > _MOST_DRAWS:
            raise TooLarge(f"its step may draw over {_MOST_DRAWS:,} numbers for one job")
        return self._number(self._rng.random())

    def integers(self, n: int) -> Any:
        return self._number(int(self.random() * operator.index(n)))

    def chance(self, probability: float) -> Truth:
        return Truth(self.random() < probability)

    def weighted(self, chances: dict[int, Fraction]) -> int:
        return self._rng.choices(list(chances), [*map(float, chances.values())])[0]
