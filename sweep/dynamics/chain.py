"""Any model with rates, at one N and lam, as a Markov chain on whole numbers."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..model.base import Model
from ..model.rates import Jump
from .orbits import FOLDS, reorderings_to_test
from .record import dynamics_of

ChainState = tuple[tuple[int, ...], Any]
"""The coordinates as whole numbers, and the model's own state (None if it has none).

The numbers are queue lengths; or how many queues hold at least 1, 2, ... jobs, up to the longest
queue; or the counts of a population.
"""

# A rate below this may be the rounding error of a zero.
_DOUBTFUL = 1e-11


class FiniteChain:
    """The states and transitions of a finite system.

    With ``fold``, a state represents its orbit under the model's ``symmetry``, which is tested as
    states are visited. Tail counts are already folded. If the model has a state of its own, the
    queues are never folded, since it is unknown how the symmetry acts on that state.
    """

    def __init__(
        self, model: Model, N: int, lam: float, *, fold: bool = True, as_written: bool = False
    ) -> None:
        dynamics = dynamics_of(model)
        self.dynamics = dynamics = replace(dynamics, trusts_author=True) if as_written else dynamics
        self._require_rates()
        model.check_size(N)
        self.model, self.N, self.lam = model, N, lam
        self.kind = model.coordinates if isinstance(model.coordinates, str) else "named"
        self.symmetry = "all" if self.kind == "tail" else "none"
        self._keeps_state = not (self.kind == "queues" and dynamics.indexes_lengths)
        # What a policy declares is the symmetry of its step, which unequal speeds break.
        fold = fold and not (dynamics.policy and len(dynamics.policy.queueing_system.speeds) > 1)
        if fold and self.kind == "queues" and dynamics.policy and self._own(()) is None:
            self.symmetry = dynamics.policy.symmetry(N)
            if self.symmetry not in FOLDS:
                raise InputError(
                    f"symmetry = {self.symmetry!r} in {model.label}: return one of {list(FOLDS)}"
                )
        self._folding = self.symmetry if self.kind == "queues" else "none"
        self._fold = FOLDS[self._folding]
        self._met = 0

    def start(self, lengths: Sequence[int] | None = None) -> ChainState:
        """The model's initial state, or the state with these queue lengths, repeated cyclically."""
        if lengths is None or not len(lengths):
            counts = tuple(round(fraction * self.N) for fraction in self.model.start())
            if self.kind == "named":
                # Rounding the running total conserves the population: 1.5 and 1.5 must not both
                # become 2.
                totals = np.rint(np.cumsum(self.model.start()) * self.N).astype(int)
                counts = tuple(np.diff(totals, prepend=0).tolist())
                return counts, self._own(counts)
            if self.kind == "tail" and any(counts):
                counts = counts[: len(counts) - counts.count(0)]
                return counts, self._own(counts, (len(counts),))
            lengths = (0,)
        if self.kind == "named":
            raise InputError(f"start gives queue lengths, and {self.model.label} has no queues")
        cycle = tuple(map(int, lengths[: self.N]))
        rounds, rest = divmod(self.N, len(cycle))
        if self.kind == "queues":
            return self._fold(cycle * rounds + cycle[:rest]), self._own(())
        counts = tuple(
            sum(rounds + (i < rest) for i, length in enumerate(cycle) if length > k)
            for k in range(max(cycle))
        )
        return counts, self._own(counts, cycle)

    def transitions(self, state: ChainState) -> dict[ChainState, float]:
        """The total rate to each other state. Jumps that change nothing are left out."""
        found = self._transitions(state)
        for order in reorderings_to_test(self._folding, self.N, self._met):
            if (image := tuple(state[0][queue] for queue in order)) == state[0]:
                continue
            other = self._transitions((image, None))
            other.pop(state, None)
            slack = 1e-9 * sum(found.values())
            if any(abs(found.get(y, 0) - other.get(y, 0)) > slack for y in found | other):
                raise InputError(
                    f'{self.model.label} declares symmetry "{self.symmetry}", but its rates at '
                    f"{state[0]} and {image} differ: fix the rates, or declare a weaker "
                    "symmetry"
                )
        self._met += 1
        return found

    def lengths(self, state: ChainState) -> tuple[int, ...]:
        """The length of each queue; longest first where only counts are known."""
        if self.kind == "queues":
            return state[0]
        return tuple(sum(count > rank for count in state[0]) for rank in range(self.N))

    def tail_counts(self, state: ChainState) -> tuple[int, ...]:
        """How many queues hold at least 1, 2, ... jobs, up to the longest queue."""
        if self.kind == "tail":
            return state[0]
        return tuple(sum(length > k for length in state[0]) for k in range(max(state[0])))

    def longest(self, state: ChainState) -> int:
        """The length of the longest queue, which is 0 exactly when the system is empty."""
        return len(state[0]) if self.kind == "tail" else max(state[0])

    def observables(self, state: ChainState) -> dict[str, float]:
        """The model's observables in a state. The first is the main result."""
        observed = self.model.observables(self.model.rates_view([n / self.N for n in state[0]]))
        return {name: float(value) for name, value in observed.items()}

    @functools.cached_property
    def speeds(self) -> list[float]:
        """The distinct speeds of a policy's servers. A server class is an index into this list."""
        return sorted(set(self._cycle[: self.N]))

    def type_tails(self, states: Sequence[ChainState], law: Floats, tail: Floats) -> Floats:
        """The ``tail`` of a distribution from k=1, split over [class, phase, k − 1]."""
        if len(self.speeds) == 1:
            return tail[None, None]
        lengths = np.array([values for values, _ in states])
        masses = np.zeros((len(self.speeds), 1, lengths.max() + 1))
        for queue, column in enumerate(lengths.T):
            np.add.at(masses[self._class_of(queue), 0], column, law / self.N)
        return np.cumsum(masses[..., :0:-1], axis=2)[..., ::-1]

    def log_types(self) -> float:
        """Roughly the logarithm of the number of states for each vector of queue lengths."""
        return 0.0

    def _class_of(self, queue: int) -> int:
        return self.speeds.index(self._cycle[queue % len(self._cycle)])

    @functools.cached_property
    def _cycle(self) -> list[float]:
        assert self.dynamics.policy
        return [float(speed) for speed in self.dynamics.policy.service_rates(self.N)]

    def _require_rates(self) -> None:
        self.dynamics.require_rates()

    def _own(self, counts: tuple[int, ...], cycle: tuple[int, ...] = (0,)) -> Any:
        policy = self.dynamics.policy
        if policy and self._keeps_state:
            initial = tuple(np.ravel(policy.initial_state(self.N)).tolist())
            if self.kind == "queues":
                return initial or None
            if self.dynamics.remembers:
                return cycle[initial[0] % len(cycle)]
        return self.model.fast_states(len(counts))[0]

    def _transitions(self, state: ChainState) -> dict[ChainState, float]:
        values, own = state
        if self.kind == "queues":
            jumps = self.dynamics.jumps(self.model.rates_view(values, own), self.lam, self.N)
            return self._collect(state, jumps, 1, final=True)
        counts = values + (0,) * self._margin
        x = self.model.rates_view([n / self.N for n in counts], own)
        try:
            return self._collect(
                state, self.dynamics.jumps(x, self.lam, self.N), self.N, final=False
            )
        except _Doubt:
            pass
        # Fractions are too slow to use in every state, but they distinguish a tiny rate from the
        # rounding error of a zero.
        try:
            exact = self.model.rates_view([Fraction(n, self.N) for n in counts], own)
            listed = list(self.dynamics.jumps(exact, Fraction(str(self.lam)), Fraction(self.N)))
        except TypeError:  # numpy's functions take no fractions
            listed = list(self.dynamics.jumps(x, self.lam, self.N))
        return self._collect(state, listed, self.N, final=True)

    def _collect(
        self, state: ChainState, jumps: Iterable[Jump], scale: int, *, final: bool
    ) -> dict[ChainState, float]:
        values, own = state
        move = self._moved_tail if self.kind == "tail" else self._moved
        found: dict[ChainState, float] = {}
        for change, rate, after in jumps:
            if not rate:
                continue
            if after is None or not self._keeps_state:
                after = own
            elif isinstance(after, list | np.ndarray):
                after = tuple(after)
            moved, rate = move(values, change, after), float(rate)
            if moved is None and abs(rate) <= _DOUBTFUL:
                continue
            if moved is None or not _DOUBTFUL < rate < math.inf:
                if not final:
                    raise _Doubt
                if moved is None or not abs(rate) <= _DOUBTFUL:
                    fault = "leads to no possible state" if moved is None else "is not a rate"
                    raise InputError(
                        f"{self.model.label} has the jump {dict(change)} at rate {rate:g} from "
                        f"{values} at N = {self.N}, which {fault}: fix its rates"
                    )
                if rate <= 0:
                    continue
            target = moved, after
            found[target] = found.get(target, 0.0) + scale * rate
        found.pop(state, None)
        return found

    def _moved(self, values: tuple[int, ...], change: Any, _: Any) -> tuple[int, ...] | None:
        moved = list(values)
        for index, amount in change.items():
            if not 0 <= index < len(values) or (after := values[index] + amount) < 0:
                return None
            moved[index] = after
        return self._fold(tuple(moved))

    def _moved_tail(self, values: tuple[int, ...], change: Any, own: Any) -> tuple[int, ...] | None:
        moved = [self.N, *values, 0]
        for level, amount in change.items():
            if level < 1:
                return None
            if level + 2 > len(moved):
                moved += [0] * (level + 2 - len(moved))
            moved[level] += amount
        for level in change:
            if not moved[level - 1] >= moved[level] >= moved[level + 1] >= 0:
                return None
        if self.dynamics.remembers and not (own + 1 < len(moved) and moved[own] > moved[own + 1]):
            return None
        return tuple(moved[1 : moved.index(0)])

    @functools.cached_property
    def _margin(self) -> int:
        return self.dynamics.empty_levels(self.lam, self.N)


class _Doubt(Exception):
    """A state's rates need exact arithmetic, since floating point is not accurate enough."""
