"""Features of the short queues, for a policy that tells the queues apart and has no graph.

Such a policy usually looks for a short queue, so it matters whether few are left. Where it breaks
ties by number, it also matters which ones are idle, and the counts do not say that.
"""

import numpy as np

from ...arrays import Floats, Int32s
from ...engines.jit.views import unsigned

_LEVELS, _MOST_PAIRED = 8, 16


def short_queue_features(N: int) -> int:
    """The number of features. Only a small system has those of pairs."""
    return _LEVELS + N * (N + 1) // 2 * (N <= _MOST_PAIRED)


def add_short_queue_terms(
    lengths: Int32s, rates: Floats, by_level: Floats, features: Floats, generator: Floats
) -> None:
    """Add one state's generator terms, and its features if there is a row for them. Compiled.

    The first features are 1/(1 + n), where n queues are shorter than a given level. The others say
    for each pair of queues whether both are idle. ``rates`` is over (arrival or departure, queue),
    and ``by_level`` over (tail count, arrivals or departures, class, level).
    """
    N = len(lengths)
    for level in range(1, _LEVELS + 1):
        shorter, arrivals, departures = np.float64(N), 0.0, 0.0
        for group in range(by_level.shape[1] * (level < by_level.shape[2])):
            shorter -= by_level[0, group, level]
            arrivals += by_level[1, group, level]
            departures += by_level[2, group, level]
        value = 1 / (1 + shorter)
        generator[level - 1] += value * (arrivals / max(shorter, 1.0) - departures / (2 + shorter))
        if len(features):
            features[0, level - 1] = value
    place = _LEVELS
    for i in range(N * (N <= _MOST_PAIRED)):
        idle, change = lengths[i] == 0, _idling(lengths, rates, i)
        for j in range(i + 1):
            other = lengths[j] == 0
            both = change * other + _idling(lengths, rates, j) * idle
            generator[unsigned(place + j)] += change if i == j else both
            if len(features):
                features[0, unsigned(place + j)] = idle & other
        place += i + 1


def _idling(lengths: Int32s, rates: Floats, queue: int) -> float:
    """The generator on the indicator that a queue is idle."""
    length = lengths[queue]
    change: float = rates[1, queue] * (length == 1) - rates[0, queue] * (length == 0)
    return change
