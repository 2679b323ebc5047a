"""A summary of the large-N theory of one model at one load."""

import math
from typing import NamedTuple

import numpy as np

from ..display import displayed
from ..dynamics.record import dynamics_of
from ..errors import Unsupported
from ..model.base import Model
from ..model.cached import cached_theory
from ..model.registry import load_model
from ..numerals import read_load
from .equilibrium import fixed_point, log_tail
from .formulas import Array
from .observed import Observed
from .stable_states import stable_states
from .systems import steady_theory


@displayed
class Limit(NamedTuple):
    """The steady state as N grows. A field that does not apply is None; ``note`` may say why.

    The main observable has mean limit + first_order/N + second_order/N². ``tail`` starts at k=0.
    If the values come from the model's own approximation and not from a limit, ``approximation``
    names it. If there are several ``stable_states``, each is given by its observables, and the
    other values describe the first, which is reached from the model's initial state.

    ``metrics`` has a policy's ``mean_sojourn``, ``loss``, ``throughput`` and ``utilization``, in
    the form of ``observables``. ``capacity`` is the least load with no steady state, where the
    speeds differ and no job is lost.
    """

    mean_queue: float | None
    tail: Array | None
    first_order: float | None = None
    second_order: float | None = None
    n_times_squared_error: float | None = None
    relaxation_time: float | None = None
    log10_tail: Array | None = None
    observables: dict[str, dict[str, float | None]] | None = None
    approximation: str | None = None
    note: str | None = None
    stable_states: list[dict[str, float]] | None = None
    metrics: dict[str, dict[str, float | None]] | None = None
    capacity: float | None = None


def limit(model: str | Model, lam: float) -> Limit:
    """Compute the mean-field fixed point, its corrections in 1/N, and the size of the fluctuations.

    Parameters
    ----------
    model
        A label such as ``"supermarket(d=2)"``, or a model.
    lam
        The arrival rate per server.

    Returns
    -------
    Limit
        ``mean_queue`` and ``tail`` (from k=0) in the limit. At N servers the mean is about
        ``mean_queue + first_order / N + second_order / N**2``. ``n_times_squared_error`` is N times
        the mean squared distance from the fixed point, and ``relaxation_time`` is how long a
        disturbance takes to fall by a factor e. A field that does not apply is None, and ``note``
        says why.

    Examples
    --------
    >>> import sweep
    >>> found = sweep.limit("supermarket(d=2)", 0.9)
    >>> found.tail[:3].round(3).tolist()
    [1.0, 0.9, 0.729]
    >>> round(found.mean_queue + found.first_order / 100, 2)  # at N = 100
    2.39
    """
    model, lam = load_model(model), read_load(lam)
    try:
        found, metrics, solved = steady_theory(model, lam)
    except Unsupported as error:
        if (known := approximate(model, lam)) is None:
            raise
        name, tail = known
        return Limit(float(tail[1:].sum()), tail, approximation=name, note=str(error))
    dynamics, rest = dynamics_of(model), fixed_point(solved, lam)
    first = next(iter(found.observables.values()))
    observables = _terms(found.observables, first)
    main, is_tail = next(iter(observables.values())), dynamics.has_tail
    levels, logs = rest.x, None
    if dynamics.has_types:
        levels = np.trim_zeros(found.x, "b")
    elif is_tail:
        logs = np.append(0, log_tail(model, lam)) / math.log(10)
    slow = dynamics.policy._bottleneck(None) if dynamics.policy else None
    bound = "the capacity is an upper bound" if slow and not slow.sharp else None
    states = [*map(dict, _observed_states(model, lam))]  # copies, since the cache keeps its own
    return Limit(
        mean_queue=observables.get("mean_queue", {}).get("limit"),
        tail=np.append(1, levels) if is_tail else None,
        first_order=main["first_order"],
        second_order=main["second_order"],
        n_times_squared_error=None if found.covariance is None else float(found.covariance.trace()),
        relaxation_time=rest.relaxation_time,
        log10_tail=logs,
        observables=observables,
        note="; ".join(filter(None, [several_states(model, lam), found.note, bound])) or None,
        stable_states=states if len(states) > 1 else None,
        metrics=_terms(metrics, first) or None,
        capacity=model.load_limit(None) if slow else None,
    )


def _terms(observed: dict[str, Observed], main: Observed) -> dict[str, dict[str, float | None]]:
    return {
        name: {
            "limit": float(each.limit),
            "first_order": _term(each.first_order, each.limit, main.first_order),
            "second_order": _term(each.second_order, each.limit, main.second_order),
            "n_times_variance": _number(each.variance),
        }
        for name, each in observed.items()
    }


def several_states(model: Model, lam: float) -> str | None:
    """A warning, if the limit has more than one stable state."""
    if len(states := _observed_states(model, lam)) < 2:
        return None
    main = next(iter(states[0]))
    return (
        f"at lam = {lam:g} there are {len(states)} stable states, with {main} = "
        f"{', '.join(f'{state[main]:.6g}' for state in states)}. The limit is the first, to which "
        "the start leads, but the steady state may lie at another"
    )


@cached_theory(maxsize=256)
def _observed_states(model: Model, lam: float) -> list[dict[str, float]]:
    model = steady_theory(model, lam).solved
    each = (
        model.observables(model.rates_view(point.x.tolist())) for point in stable_states(model, lam)
    )
    return [{name: float(value) for name, value in state.items()} for state in each]


def approximate(model: Model, lam: float) -> tuple[str, Array] | None:
    """The name and the tail of a model's own approximation, if it has one."""
    if not model.has("approximation"):
        return None
    model.check_default_system("the model's approximation")
    model.check_load(None, lam)
    known = model.approximation(lam)
    return None if known is None else (known[0], np.array(known[1], dtype=float))


def _term(value: Array | None, limit: Array, main: Array | None) -> float | None:
    """A correction, or 0 if it is only a rounding error of the ``main`` observable's correction."""
    rounding = 1e-14 * abs(limit) * max(abs(_number(main) or 0), 1)
    return 0.0 if value is not None and abs(value) < rounding else _number(value)


def _number(value: Array | None) -> float | None:
    return None if value is None else float(value) + 0.0
