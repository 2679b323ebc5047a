"""The jumps of a policy that tells the queues apart, from every branch of its compiled step."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Int32s, Ints, repeated
from ...engines.jit.binding import UNBOUND, Constants, State, bind, only_reads
from ...engines.jit.branches import DEPTH, branches, next_branch
from ...engines.jit.views import checked, listed, unsigned
from ...engines.per_queue.layout import Layout
from ...engines.record import HEADER
from ...model.code import reads
from .jumps import Jumps, Unfit
from .neighbourhoods import Graph, add_local_terms, graph_of
from .short_queues import add_short_queue_terms, short_queue_features

Self = step = changed = UNBOUND
WRITES: bool = UNBOUND
"""Whether the step may change its state."""
SHUFFLES: bool = UNBOUND
"""Whether it may sample without replacement, which changes the ``order``."""

_MOST_BRANCHES, _MOST_BRANCHES_PER_SERVER = 4096, 16
_COUNTS, _ARRIVALS, _DEPARTURES = range(3)


class Servers(NamedTuple):
    """The fixed parts of a system."""

    cycle: Floats
    """The speeds as the step sees them."""
    speeds: Floats
    """(queue,)"""
    classes: Ints
    """(queue,)"""
    first_state: State
    arrival_rate: float
    most_branches: int
    indexes: bool
    """Whether the state is an index of the lengths, and not the sample's own."""


class Scratch(NamedTuple):
    """Room for one sample."""

    state: State
    before: State
    order: Int32s
    path: Ints
    chance: Floats
    rates: Floats
    """(2, queue): of an arrival at each queue, and of a departure."""


class FromStep:
    """One policy at one N and lam. ``typical`` is a sample of its queue lengths."""

    def __init__(self, layout: Layout, lam: float, typical: Int32s) -> None:
        model, N = layout.model, layout.N
        state, indexes = layout.queues()[2], model.has("changed")
        if not indexes and (state.size > 1 or state.dtype.kind == "f"):
            raise Unfit("a sample holds only one whole number of the state")
        self._values, self._classes = layout.values, len(layout.speeds)
        classes = layout.classes.astype(np.int64) if layout.unequal else np.zeros(N, np.int64)
        most = max(_MOST_BRANCHES, _MOST_BRANCHES_PER_SERVER * N)
        speeds = repeated(layout.cycle, N)
        self._servers = Servers(layout.cycle, speeds, classes, state, N * lam, most, indexes)
        self._graph = graph_of(layout.pairs, typical)
        kind = type(model)
        flags = {"WRITES": not only_reads(kind.step), "SHUFFLES": reads(kind, "shortest_of")}
        self._kernel = bind(_describe, model, N, **flags)

    def read(self, rows: Int32s, repeats: Floats | None = None) -> Iterator[Jumps]:
        summed, weights = repeats is not None, np.ones(len(rows)) if repeats is None else repeats
        N, state = len(self._servers.speeds), self._servers.first_state
        size = self._graph.size or short_queue_features(N)
        depth = int(rows[:, HEADER:].max()) + 1
        by_level = np.zeros((len(rows), 3, self._classes, depth + 1))
        scratch = Scratch(
            *(state.copy(), state.copy(), np.zeros(N, np.int32)),
            *(np.zeros((DEPTH + 1, 2), np.int64), np.ones(1), np.zeros((2, N))),
        )
        local = np.zeros((0 if summed else len(rows), size))
        generator = np.zeros((rows[-1, 0] + 1 if summed else len(rows), size))
        try:
            arrays = rows, weights, by_level, local, generator
            self._kernel(self._values, self._servers, self._graph, scratch, *arrays)
        except (OverflowError, IndexError) as error:
            raise Unfit(str(error)) from error
        by_level = np.ascontiguousarray(np.moveaxis(by_level[..., 1:], 0, -1))
        unit = np.eye(self._classes * depth).reshape(-1, self._classes, depth)
        changes, rates = np.concatenate([unit, -unit]), by_level[1:].reshape(-1, len(rows))
        targets = np.zeros(len(changes), np.int64)
        yield Jumps(np.arange(len(rows)), 0, by_level[0], changes, targets, rates, local, generator)


def _describe(
    values: Constants,
    servers: Servers,
    graph: Graph,
    scratch: Scratch,
    rows: Int32s,
    weights: Floats,
    by_level: Floats,
    local: Floats,
    generator: Floats,
) -> None:
    """Fill in each sample's counts and rates over (class, level), and its local terms."""
    model, rates = Self(*values), scratch.rates
    for sample in range(len(rows)):
        lengths, own = rows[sample, HEADER:], by_level[sample]
        _find_arrivals(model, servers, scratch, lengths, rows[sample, 1] + 0)
        for queue in range(len(lengths)):
            group, length = unsigned(servers.classes[queue]), lengths[queue] + 0
            rates[0, queue] *= weights[sample]
            rates[1, queue] = servers.speeds[queue] * (length > 0) * weights[sample]
            own[_COUNTS, group, unsigned(length)] += 1
            own[_ARRIVALS, group, unsigned(length + 1)] += rates[0, queue]
            own[_DEPARTURES, group, unsigned(length)] += rates[1, queue]
        for each in range(own.shape[1]):
            for level in range(own.shape[2] - 2, 0, -1):
                own[_COUNTS, each, level] += own[_COUNTS, each, level + 1]
        row = sample if len(local) else rows[sample, 0] + 0
        if graph.size:
            add_local_terms(graph, lengths, rates, local[sample : sample + 1], generator[row])
        else:
            add_short_queue_terms(lengths, rates, own, local[sample : sample + 1], generator[row])


def _find_arrivals(
    model: Any, servers: Servers, scratch: Scratch, lengths: Int32s, own: int
) -> None:
    state, before, order, path, chance, rates = scratch
    queues, rng = listed((len(lengths), lengths, order, servers.cycle)), branches((path, chance))
    for index in range(len(state)):
        state[index] = servers.first_state[index] if servers.indexes else own
    for queue in range(len(lengths)):
        rates[0, queue] = 0.0
        changed(model, queues, state, queue)
    for index in range(len(state) * WRITES):
        before[index] = state[index]
    for _ in range(servers.most_branches):
        queue = checked(step(model, queues, state, rng), queues.N)
        rates[0, unsigned(queue)] += servers.arrival_rate * chance[0]
        if SHUFFLES:
            for index in range(len(order)):
                order[index] = 0
        for index in range(len(state) * WRITES):
            state[index] = before[index]
        if not next_branch(path, chance):
            return
    raise OverflowError("the step has too many branches")
