"""The cells that a sweep still lacks, and what they will cost."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..dynamics.record import dynamics_of
from ..planning.plan import Plan

Config = str | Path | Mapping[str, Any] | None

HANDLING = 2e-4
"""Seconds that any cell takes to start, send and store."""


@dataclass(frozen=True, eq=False)
class Workload:
    """``todo`` is over (model, N, lam, seed). The costs are of one cell, over (model, N, lam)."""

    plan: Plan
    todo: NDArray[np.bool_]
    seconds: NDArray[np.float64]
    memory: NDArray[np.float64]
    stored: NDArray[np.float64]

    @classmethod
    def of(cls, plan: Plan, todo: NDArray[np.bool_]) -> "Workload":
        """Ask the measure for the cost of each point that has cells to run."""
        costs = np.zeros((*plan.planned.shape, 3))
        for m, i, j in np.argwhere(todo.any(axis=-1)).tolist():
            costs[m, i, j] = plan.measure.cost(plan.models[m], plan.N[i], plan.lam[j])
        return cls(plan, todo, costs[..., 0], costs[..., 1], costs[..., 2])

    def revised(self, todo: NDArray[np.bool_]) -> "Workload":
        """The same plan with other cells to run."""
        return self if np.array_equal(todo, self.todo) else self.of(self.plan, todo)

    @property
    def cells(self) -> int:
        return int(self.todo.sum())

    def examples(self) -> Iterator[tuple[int, int, float]]:
        """Yield (model index, N, lam): the smallest point that needs each compiled kernel.

        A kernel serves one class in one kind of system, either in lanes or for single runs.
        """
        plan, seen = self.plan, set()
        for m, model in enumerate(plan.models):
            lacking, policy = self.todo[m].any(axis=-1), dynamics_of(model).policy
            features = policy and frozenset(policy.queueing_system.features)
            for i in np.flatnonzero(lacking.any(axis=1)).tolist():
                kind = type(model), features, plan.measure.width(model, plan.N[i])
                if kind not in seen:
                    seen.add(kind)
                    yield m, plan.N[i], plan.lam[lacking[i].argmax()]


def job_seconds(seconds: NDArray[np.float64], width: int) -> float:
    """The time of a job whose cells are sorted longest first. Lanes wait for their longest cell."""
    return float(seconds[::width].sum()) * width + HANDLING * len(seconds)


def store_for(config: Config, out: str | Path | None) -> str | Path | None:
    """``out``, or else the store in the current folder that is named after a config."""
    if out is None and isinstance(config, str | Path):
        return f"{Path(config).stem}.zarr"
    return out
