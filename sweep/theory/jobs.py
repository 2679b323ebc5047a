"""Steady-state metrics of the jobs, from the mean tail of each type of server."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from ..model.policy import Policy
from ..system.server import Server

# The loss is a difference of two rates. Below this value it is rounding error.
_ROUNDING = 1e-12


def job_metrics(
    policy: Policy,
    lam: float,
    speeds: Sequence[float],
    terms: Sequence[Floats],
    mean_queue: Sequence[Any] | None = None,
) -> dict[str, list[float]]:
    """The mean sojourn of the jobs served, the loss, the throughput and the utilization.

    ``terms`` and each result are series in 1/N, or one exact value. A term's [class, phase, k − 1]
    is the fraction of all servers that have ``speeds[class]``, that phase, and k jobs or more.
    ``mean_queue`` is the observable, which rates without a step may define to count other jobs too.
    """
    server = policy.queueing_system.server
    busy = np.array([term[..., : server.slots].sum(axis=(1, 2)) for term in terms])
    # No choice depends on a job's size, so the jobs that are served have a mean size of 1.
    throughput = busy @ np.asarray(speeds, float)
    depth = max(term.shape[-1] for term in terms)
    served = np.array([_chance_of_service(server, speed, depth) for speed in speeds])
    present = np.array([(term * served[..., : term.shape[-1]]).sum() for term in terms])
    offered = lam * np.eye(len(terms))[0]
    # Rates without a step may turn jobs away in any state.
    balanced = policy.has("step") or math.isclose(throughput[0], lam, rel_tol=1e-6)
    if balanced and not policy.loses_jobs:
        throughput = offered
        if mean_queue is not None and not policy.has("step"):
            present = np.array(mean_queue, float)
    loss = (offered - throughput) / lam
    loss[np.abs(loss) < _ROUNDING] = 0
    loss[0] = max(loss[0], 0)
    found = {"loss": loss, "throughput": throughput, "utilization": busy.sum(axis=1) / server.slots}
    if throughput[0] > 0:
        # Little's law, for the jobs that will be served.
        found = {"mean_sojourn": _quotient(present, throughput)} | found
    return {name: (series + 0.0).tolist() for name, series in found.items()}


def utilization(policy: Policy, tail: Floats) -> Any:
    """The fraction of the slots that are busy, from tails that count from k=1."""
    slots = policy.queueing_system.slots
    return tail[..., :slots].sum(axis=-1) / slots


def _chance_of_service(server: Server, speed: float, depth: int) -> Floats:
    """The probability that the k-th job at a server is served, over [phase, k − 1].

    Later jobs do not affect it.
    """
    count = len(server.phases.rates)
    chances = np.ones((count, depth + 1))
    for k in range(server.slots + 1, depth + 1) if server.abandonment_rate else ():
        for phase in reversed(range(count)):  # a phase leads only to later ones
            events = list(server.events(speed, k, phase))
            onward = sum(rate * chances[after, length] for rate, length, after in events)
            own_timeout = server.abandonment_rate * chances[phase, k - 1]
            chances[phase, k] = (onward - own_timeout) / sum(event.rate for event in events)
    return chances[:, 1:]


def _quotient(numerator: Floats, denominator: Floats) -> Floats:
    """The quotient of two power series."""
    found = np.zeros(len(numerator))
    for n, term in enumerate(numerator):
        found[n] = (term - found[:n] @ denominator[n:0:-1]) / denominator[0]
    return found
