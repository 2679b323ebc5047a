"""A truncation of a chain, which grows where probability leaks out of it."""

from array import array
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...dynamics.chain import ChainState, FiniteChain

Vector = NDArray[np.float64]


class Solved(NamedTuple):
    """Distributions on the kept states, one per row, and the estimated error of their means.

    ``weight`` times a state's rates is the flow along them, which says where to grow.
    """

    laws: Vector
    errors: Vector
    weight: Vector


class Space:
    """The states that are kept, in the order met, and the frontier: those one jump outside.

    A box would waste nearly all of its states, since balanced queues stay near the diagonal.
    """

    def __init__(self, chain: FiniteChain, start: ChainState) -> None:
        self.chain = chain
        self.states: list[ChainState] = []
        self.guess = array("d")
        """A rough weight for each kept state."""
        self.falling = array("d")
        """The whole rate at which each kept state jumps to a lower total."""
        self.work = 0.0
        """The size so far, in units of a typical state. A wider state costs and counts more."""
        self._met, self._number = [start], {start: 0}
        self._place, self._totals = array("q", [-1]), [sum(start[0])]
        self._targets, self._rates, self._ends = array("i"), array("d"), array("q", [0])
        self._values, self._widths = array("i"), array("q")
        self._observed: list[tuple[float, ...]] = []
        self._keep(0)
        self.guess.append(1.0)

    def __len__(self) -> int:
        return len(self.states)

    def grow(self, weight: Vector, threshold: float, work: float, horizon: float) -> None:
        """Keep the states that get a flow of ``threshold``, until ``self.work`` reaches ``work``.

        Flow decays over the time ``horizon``. If that is infinite, as in the steady state, flow
        that returns from a state is counted as reaching it again.
        """
        self.guess = array("d", weight.tobytes())
        place, guess = self._place, self.guess
        flow = self._all_rates().T @ weight
        flow[np.array(place) >= 0] = -np.inf
        ranked = np.argsort(-flow, kind="stable")[: np.count_nonzero(flow >= threshold)]
        waiting, inflow = deque(ranked.tolist()), flow.tolist()
        while waiting and self.work < work:
            number = waiting.popleft()
            row = self._keep(number)
            inflow += [0.0] * (len(place) - len(inflow))
            leaving = sum(rate for _, rate in row) + 1 / horizon or 1.0
            if horizon == np.inf:
                leaving = max(leaving / 2, sum(rate for to, rate in row if place[to] >= 0))
            guess.append(mass := min(inflow[number] / leaving, 1e100))
            for to, rate in row:
                if place[to] < 0:
                    before = inflow[to]
                    inflow[to] += mass * rate
                    if before < threshold <= inflow[to]:
                        waiting.append(to)

    def fill(self, bound: int, work: float) -> bool:
        """Keep every reachable state with no coordinate above a bound. False if too many."""
        for number, (values, _) in enumerate(self._met):
            if self._place[number] < 0 and max(values) <= bound:
                if self.work >= work:
                    return False
                self._keep(number)
                self.guess.append(1.0)
        return True

    def rates(self) -> tuple[sparse.csr_array, Vector]:
        """The rates between kept states, and the rate at which each one leaks to the frontier."""
        rates = self._all_rates()
        return rates[:, self._kept()], rates @ (np.array(self._place) < 0).astype(float)

    def inflow(self, weight: Vector) -> Vector:
        """The flow into each state of the frontier."""
        return np.asarray(self._all_rates().T @ weight)[np.array(self._place) < 0]

    def totals(self) -> NDArray[np.int64]:
        """The sum of each state's coordinates: the number of jobs, where there are queues."""
        return np.array(self._totals)[self._kept()]

    def observables(self) -> dict[str, Vector]:
        """Each quantity that is averaged, in each state."""
        found = {} if self.chain.kind == "named" else {"mean_queue": self.totals() / self.chain.N}
        if self._observed:
            names = self.chain.observables(self.states[0])
            found |= dict(zip(names, np.array(self._observed).T, strict=True))
        return found

    def tail(self, law: Vector) -> Vector:
        """The mean fraction of queues with at least k jobs, from k=0."""
        values, widths = np.array(self._values), np.array(self._widths)
        weights = np.repeat(law, widths) / self.chain.N
        if self.chain.kind == "queues":
            tail = np.cumsum(np.bincount(values, weights)[::-1])[-2::-1]
        else:
            levels = np.arange(len(values)) - np.repeat(np.cumsum(widths) - widths, widths)
            tail = np.bincount(levels, weights * values)
        return np.concatenate([[1.0], np.minimum(tail, 1.0)])

    def _kept(self) -> NDArray[np.intp]:
        return np.argsort(self._place)[-len(self) :]

    def _all_rates(self) -> sparse.csr_array:
        parts = np.array(self._rates), np.array(self._targets), np.array(self._ends)
        return sparse.csr_array(parts, shape=(len(self), len(self._met)))

    def _keep(self, number: int) -> list[tuple[int, float]]:
        state, met, totals, row, falling = self._met[number], self._met, self._totals, [], 0.0
        moves, numbered = self.chain.transitions(state), self._number.setdefault
        count, total, add_target = len(met), totals[number], self._targets.append
        for target, rate in moves.items():
            to = numbered(target, count)
            if to == count:
                count += 1
                met.append(target)
                totals.append(sum(target[0]))
                self._place.append(-1)
            if totals[to] < total:
                falling += rate
            row.append((to, rate))
            add_target(to)
        self._rates.extend(moves.values())
        self._place[number] = len(self.states)
        self.states.append(state)
        self.falling.append(falling)
        self._ends.append(len(self._rates))
        self._values.extend(state[0])
        self._widths.append(len(state[0]))
        self.work += (20 + 3 * len(state[0]) + len(row) * (4 + len(state[0]) // 8)) / 100
        if self.chain.kind == "named" or self.chain.model.has("observables"):
            self._observed.append(tuple(self.chain.observables(state).values()))
        return row
