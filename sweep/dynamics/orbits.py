"""Folding queue lengths by a symmetry: "none", "ring" (rotations and reflections) or "all"."""

import functools
import math
import random
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

Lengths = tuple[int, ...]


# The neighbours of a state share most of their own neighbours.
@functools.lru_cache(maxsize=2**14)
def _fold_ring(lengths: Lengths) -> Lengths:
    top, size, best = max(lengths), len(lengths), lengths
    twice, first = lengths + lengths, -1
    for _ in range(lengths.count(top)):
        first = lengths.index(top, first + 1)
        if (image := twice[first : first + size]) > best:
            best = image
        if (image := twice[first + size : first : -1]) > best:
            best = image
    return best


FOLDS: dict[str, Callable[[Lengths], Lengths]] = {
    "none": tuple,
    "ring": _fold_ring,
    "all": lambda lengths: tuple(sorted(lengths, reverse=True)),
}
"""For each symmetry, the function that gives the greatest member of an orbit."""


def orbit_size(symmetry: str, lengths: Lengths) -> int:
    """The number of states in the orbit of these lengths."""
    if symmetry == "all":
        repeats = map(math.factorial, Counter(lengths).values())
        return math.factorial(len(lengths)) // math.prod(repeats)
    if symmetry == "ring":
        return len({_turned(lengths, turn) for turn in range(2 * len(lengths))})
    return 1


def log_orbits(symmetry: str, N: int, jobs: int) -> float:
    """Roughly the logarithm of the number of orbits with at most ``jobs`` jobs."""
    states = math.lgamma(N + jobs + 1) - math.lgamma(N + 1) - math.lgamma(jobs + 1)
    if symmetry != "all":
        return max(0.0, states - math.log(2 * N if symmetry == "ring" else 1))
    # Partitions into at most N parts: a simplex's volume, or Hardy and Ramanujan for any number.
    volume = N * math.log(jobs + (N + 1) ** 2 / 4) - 2 * math.lgamma(N + 1)
    return min(volume, math.pi * math.sqrt(2 * jobs / 3) - math.log(1 + 8 * math.sqrt(jobs)))


def reorderings_to_test(symmetry: str, N: int, count: int) -> Iterator[Sequence[int]]:
    """Permutations of the queues with which to test the symmetry at the ``count``-th state visited.

    Testing every state would cost as much as folding saves, so fewer of the later ones are tested.
    """
    if symmetry == "none" or (count > 1000 and count % 16):
        return
    rng, queues = random.Random(count), tuple(range(N))
    for turn in rng.sample(range(1, 2 * N), min(2 * N - 1, 23 if count * N < 256 else 1)):
        yield _turned(queues, turn) if symmetry == "ring" else rng.sample(queues, N)


def _turned(lengths: Lengths, turn: int) -> Lengths:
    reflected, first = divmod(turn, len(lengths))
    return (lengths[first:] + lengths[:first])[:: -1 if reflected else 1]
