"""The jumps out of many sampled states at once."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...arrays import Floats, Int32s, Ints
from ...dynamics.record import Dynamics
from ...engines.record import HEADER


class Unfit(Exception):
    """These states cannot have a fitted control variate."""


class Jumps(NamedTuple):
    """Samples that share a fast state, and all the ways to leave them."""

    samples: Ints
    """Their places among the rows, in order."""
    fast: int
    counts: Floats
    """(class, coordinate, sample): the tail counts from level 1, or a population's counts."""
    changes: Floats
    """(jump, class, coordinate)"""
    targets: Ints
    """(jump,): the fast state afterwards."""
    rates: Floats
    """(jump, sample)"""
    local: Floats | None = None
    """(sample, feature): the features of a graph's neighbourhoods, or of the short queues."""
    local_generator: Floats | None = None
    """The generator on those, or its sum over each batch."""


class JumpSource(Protocol):
    """What knows the jumps of one model at one N and lam."""

    def read(self, rows: Int32s, repeats: Floats | None = None) -> Iterator[Jumps]:
        """The jumps out of samples.

        With ``repeats``, each sample's rates count so many times, and the local generator terms
        are summed by batch.
        """


class FromRates:
    """A model whose coordinates are counts. Its rates are plain arithmetic, so they take arrays."""

    def __init__(self, dynamics: Dynamics, N: int, lam: float) -> None:
        self.dynamics, self.model, self.N, self.lam = dynamics, dynamics.model, N, lam
        self._margin, self._checked = dynamics.empty_levels(lam, N), False

    def read(self, rows: Int32s, repeats: Floats | None = None) -> Iterator[Jumps]:
        for fast in np.unique(rows[:, 1]).tolist():
            samples = np.flatnonzero(rows[:, 1] == fast)
            filled = int(rows[samples, 2].max())
            counts = np.zeros((filled + self._margin, len(samples)))
            counts[:filled] = rows[samples, HEADER : HEADER + filled].T
            try:
                with np.errstate(all="ignore"):
                    changes, targets, rates = self._jumps(counts / self.N, fast)
                    if not self._checked:
                        self._check(counts[:, -1] / self.N, fast, changes, rates[:, -1])
            except (ArithmeticError, LookupError, TypeError, ValueError) as error:
                raise Unfit("the rates do not take arrays") from error
            if not np.isfinite(rates).all():
                raise Unfit("a rate is not a number")
            if repeats is not None:
                rates *= repeats[samples]
            yield Jumps(samples, fast, counts[None], changes[:, None], targets, rates)
        self._checked = True

    def _jumps(self, x: Floats, fast: int) -> tuple[Floats, Ints, Floats]:
        x.flags.writeable = False
        states = {state: place for place, state in enumerate(self.model.fast_states(len(x)))}
        view = self.model.rates_view(list(x) if x.ndim > 1 else x.tolist(), list(states)[fast])
        jumps: list[Any] = [
            jump for jump in self.dynamics.jumps(view, self.lam, self.N) if np.any(jump.rate)
        ]
        changes, rates = np.zeros((len(jumps), len(x))), np.empty((len(jumps), *x.shape[1:]))
        for place, (change, rate, _) in enumerate(jumps):
            rates[place] = rate
            for index, amount in change.items():
                changes[place, index - view.levels.start] = amount
        targets = [fast if jump.state is None else states[jump.state] for jump in jumps]
        return changes, np.array(targets, np.int64), rates * self.N

    def _check(self, x: Floats, fast: int, changes: Floats, rates: Floats) -> None:
        """Code such as ``np.mean(x)`` takes arrays without complaint, and mixes the samples."""
        own_changes, _, own_rates = self._jumps(x, fast)
        drift, own = (r @ np.abs(c) for r, c in ((rates, changes), (own_rates, own_changes)))
        if not np.allclose(drift, own, rtol=1e-9, atol=1e-9):
            raise Unfit("the rates differ on arrays")
