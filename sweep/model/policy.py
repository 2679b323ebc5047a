"""Dispatching policies: N queues, and a rule for where an arriving job goes."""

import copy
import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, PlainValidator, PrivateAttr
from pydantic.fields import FieldInfo

from ..errors import InputError, Unsupported
from ..system.arrivals import read_together
from ..system.description import System
from ..system.service import EXPONENTIAL, read_service
from .base import Model
from .code import may_drop
from .rates import Jump, State, Tail
from .step import Queues, Random

if TYPE_CHECKING:
    from .capacity import Bottleneck

_LONG_QUEUE = 200
_ONLY_SIMULATED = "can only be simulated, in a steady or transient sweep"


@functools.lru_cache(maxsize=256)
def _plain_system(service: str) -> System:
    return System.model_validate({"service": service})


@functools.lru_cache(maxsize=256)
def _rates_lose_jobs(policy: "Policy") -> bool:
    """Whether the rates add less than one job for each arrival when all the queues are long."""
    if policy.coordinates != "tail":
        return False
    x = Tail([1.0] * _LONG_QUEUE + [0.0] * 2, policy.fast_states(_LONG_QUEUE)[-1])
    try:
        added = sum(jump[1] * sum(jump[0].values()) for jump in policy.rates(x, 0.5, 10**6))
    except Exception:  # the next caller of the rates reports the error
        return False
    return bool(added < 0.5 * (1 - 1e-4))


class Policy(Model):
    """A policy that may tell the queues apart, by their place or their speed.

    ``step`` says where a job goes, and the framework adds the departures. In ``rates``, ``x[i]`` is
    the length of queue i and ``x.state`` is the tuple of ``state``.

    Parameters
    ----------
    **given
        The subclass's own parameters, and those of the system, such as ``service`` or ``buffer``.

    Examples
    --------
    >>> import sweep
    >>> class Neighbours(sweep.Policy):
    ...     def step(self, queues, state, rng):
    ...         first = rng.integers(queues.N)
    ...         return queues.shorter(first, (first + 1) % queues.N)
    >>> Neighbours(buffer=10).label
    'neighbours(buffer=10)'
    """

    coordinates: ClassVar[Literal["queues", "tail"]] = "queues"

    service: Annotated[str, PlainValidator(read_service)] = Field(
        EXPONENTIAL, description=System.model_fields["service"].description
    )

    system_defaults: ClassVar[Mapping[str, Any]] = {}
    """The system parameters whose defaults differ for this policy."""

    _queueing_system: System = PrivateAttr(default_factory=lambda: _plain_system(EXPONENTIAL))

    def __init__(self, /, **given: Any) -> None:
        # The system's parameters are not fields, since a subclass may use their names for its own.
        keys, own = self._system_fields().keys(), dict[str, Any]()
        system = dict(self.system_defaults)
        for key, value in given.items():
            if key.lower() in keys:
                system[key.lower()] = value
            else:
                renamed = key in System.model_fields and type(self).model_fields.get(key)
                alias = renamed.alias if renamed else None
                own[alias if alias and alias not in given else key] = value
        for key in [key for key in own if key.lower() == "service" and "arrivals" in system]:
            system["arrivals"], own[key] = read_together(system["arrivals"], own[key])
        super().__init__(**own)
        plain = _plain_system(self.service)
        self._queueing_system = System(service=self.service, **system) if system else plain
        if "speeds" in self._queueing_system.features and self.has("service_rates"):
            raise InputError(
                f"{self.family} sets its own speeds in service_rates: leave speeds out"
            )

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in System.model_fields:
                return getattr(self._queueing_system, name)
            return super().__getattr__(name)

    def step(self, queues: Queues, state: Any, rng: Random) -> int:
        """Return the queue that an arriving job joins.

        This method is compiled by numba, and ``self`` holds the parameters and the ``tables``.
        ``state`` is an array that persists from job to job. Return ``sweep.DROP`` to reject the
        job.
        """
        raise Unsupported(f"{self.label} has no step: give its class a step method")

    def rates(self, x: State, lam: Any, N: Any) -> Iterable[Jump]:
        """The arrivals as jumps out of ``x``, exact at this N. By default, derived from ``step``.

        Write them only if the policy has no step, or if they cannot be derived from its step.
        """
        if not self.has("step"):
            return super().rates(x, lam, N)
        from .derivation.rates import derived_rates

        return derived_rates(self)(x, lam, N)

    def changed(self, queues: Queues, state: Any, queue: int) -> None:
        """Called after an event at a queue, and for each queue at the start. Compiled.

        Use it for a ``state`` that is only an index of the lengths, such as a heap. ``rates`` does
        not see that state.
        """

    def completed(
        self, queues: Queues, state: Any, rng: Random, queue: int, sojourn: float
    ) -> None:
        """Called when a job has been served, with the ``state`` of its dispatcher. Compiled."""

    def tables(self, N: int) -> Mapping[str, Any]:
        """Further constants and arrays that ``step`` reads as attributes of ``self``."""
        return {}

    def initial_state(self, N: int) -> ArrayLike:
        """Each dispatcher's ``state`` at time 0: whole or real numbers."""
        return ()

    def service_rates(self, N: int) -> Sequence[float]:
        """The speeds of the servers, repeated cyclically."""
        speeds = self.queueing_system.speeds
        return (1,) if speeds == (1,) else speeds

    def symmetry(self, N: int) -> Literal["none", "ring", "all"]:
        """The symmetry of ``rates``: none, rotations and reflections, or all permutations."""
        return "none"

    def pairs(self, N: int) -> Sequence[ArrayLike]:
        """For each distance from 1 up, pairs of queues (M × 2) whose correlation to record."""
        return ()

    def capacity(self, N: int | None) -> float:
        return self.service_capacity(N) / self.queueing_system.slots

    # Methods that the framework calls.

    @property
    def queueing_system(self) -> System:
        """The traffic, the servers and the dispatchers around this policy."""
        # An exact solution asks in every state, and pydantic's own look-up takes 2 µs.
        private: dict[str, System] = self.__pydantic_private__ or {}
        return private["_queueing_system"]

    def in_default_system(self) -> Self:
        """The same policy, with each parameter of the system at this class's default."""
        system = self._system_fields().keys() - self.system_defaults.keys()
        own = {key: value for key, value in self.parameters.items() if key not in system}
        return type(self)(**own | {"service": EXPONENTIAL})

    @property
    def parameters(self) -> dict[str, Any]:
        """The class's own parameters, and those of the system that differ from their defaults."""
        system = self.queueing_system
        differing = system.features | self.system_defaults.keys()
        keys = [key for key in self._system_fields() if key in differing] if differing else []
        return super().parameters | {key: getattr(system, key) for key in keys}

    @classmethod
    def has(cls, method: str) -> bool:
        # A class may have a helper of its own called `completed`, which takes no queues or state.
        if method == "completed":
            code = getattr(getattr(cls.completed, "py_func", cls.completed), "__code__", None)
            names = code.co_varnames[: code.co_argcount] if code else ()
            if not (len(names) == 6 or {"queues", "state"} & set(names)):
                return False
        return super().has(method)

    @classmethod
    def parameter_fields(cls) -> dict[str, FieldInfo]:
        return super().parameter_fields() | cls._system_fields()

    @classmethod
    @functools.lru_cache(maxsize=256)
    def _system_fields(cls) -> dict[str, FieldInfo]:
        taken = {name.lower() for name in (*cls.keys(), *cls.model_fields)}
        fields = {key: copy.copy(field) for key, field in System.model_fields.items()}
        for key, default in cls.system_defaults.items():
            fields[key].default = default
        return {key: field for key, field in fields.items() if key not in taken}

    @property
    def loses_jobs(self) -> bool:
        """Whether the system, the step or the rates may turn a job away."""
        if self.has("step"):
            return self.queueing_system.loses_jobs or may_drop(type(self))
        return _rates_lose_jobs(self)

    def load_limit(self, N: int | None) -> float:
        if self.loses_jobs:
            return math.inf
        slow = self._bottleneck(N)
        return min(self.capacity(N) * self.queueing_system.slots, slow.load if slow else math.inf)

    def service_capacity(self, N: int | None) -> float:
        """The work that a server does per unit of time with all its slots busy, on average."""
        speeds = np.asarray(self.service_rates(N or 1), dtype=float)
        rounds, rest = divmod(N or len(speeds), len(speeds))
        total = float(rounds * speeds.sum() + speeds[:rest].sum())
        return total / (N or len(speeds)) * self.queueing_system.slots

    def check_load(self, N: int | None, lam: float) -> None:
        slow = self._bottleneck(N)
        if slow and slow.share < 1 and lam >= slow.load * (1 - 1e-12):
            raise InputError(
                f"lam = {lam:g} is beyond the capacity of {self.label}"
                f"{'' if N is None else f' at N = {N}'}: the servers of speed {slow.speed:.4g} or "
                f"less get {100 * slow.share:.4g}% of the jobs however long their queues are, so "
                f"there is no steady state. Keep lam below {slow.load:.6g}, or use measure = "
                '"transient"'
            )
        super().check_load(N, lam)

    def check_start(self, lengths: Sequence[int]) -> None:
        """Raise ``InputError`` if the servers have no room for queues of these lengths."""
        if (room := self.queueing_system.buffer) and max(lengths, default=0) > room:
            raise InputError(
                f"start has a queue of {max(lengths)} jobs, which {self.label} has no room for: "
                "shorten it, or raise buffer"
            )

    def _bottleneck(self, N: int | None) -> "Bottleneck | None":
        """The servers that limit the load, if ``speeds`` differ and no job is lost."""
        if len(self.queueing_system.speeds) == 1 or self.loses_jobs or not self.has("step"):
            return None
        from .capacity import bottleneck

        return bottleneck(self, N)

    def check_markov(self) -> None:
        system = self.queueing_system
        if system.features and not self.has("step"):
            raise Unsupported(
                f"{self.label} has no step, and its rates assume exponential service and do not "
                f"say what happens with {system.shown(system.features)}: give its class a step"
            )
        try:
            _ = system.server
        except Unsupported as reason:
            raise Unsupported(f"{reason}: {self.label} {_ONLY_SIMULATED}") from None

    def check_default_system(self, subject: str) -> None:
        if features := self.queueing_system.features:
            raise Unsupported(
                f"{subject} assumes exponential service and every system parameter at its default, "
                f"and {self.label} has {self.queueing_system.shown(features)}"
            )
        self.check_markov()

    def slowness(self) -> float:
        # Queues relax in a time proportional to the variance of the work that arrives.
        system = self.queueing_system
        variance = system.law.moment(2) - 1 + system.batch * system.process.dispersion
        return max(variance / 2, 1) if variance < math.inf else 100

    def jumps(self, x: State, lam: Any, N: Any) -> Iterable[Jump]:
        self.check_markov()
        return [*self._admitted(self.rates(x, lam, N), x), *self._departures(x, N)]

    def _admitted(self, arrivals: Iterable[Jump], x: State) -> Iterable[Jump]:
        """A job that is sent to a full server is lost, but the step has still run."""
        if (room := self.queueing_system.buffer) is None:
            return arrivals
        return [
            Jump({queue: n for queue, n in change.items() if x[queue] < room}, rate, after)
            for change, rate, after in arrivals
        ]

    def _departures(self, x: State, N: Any) -> Iterator[Jump]:
        speeds, rate = self.service_rates(N), self.queueing_system.server.departure_rate
        for queue, length in enumerate(x):
            if length:
                yield Jump({queue: -1}, rate(speeds[queue % len(speeds)], length))


class ExchangeablePolicy(Policy):
    """A policy that treats equal servers alike, and sees only lengths and random samples.

    The engine then keeps only the number of queues of each length, so a queue's number in ``step``
    means nothing beyond one call. In ``rates``, ``x[k]`` is the fraction of queues with at least k
    jobs, and a job that joins a queue of k − 1 is the jump ``{k: +1}``.

    Parameters
    ----------
    **given
        As for ``Policy``.

    Examples
    --------
    >>> import sweep
    >>> class TwoChoices(sweep.ExchangeablePolicy):
    ...     def step(self, queues, state, rng):
    ...         return queues.shorter(rng.integers(queues.N), rng.integers(queues.N))
    >>> round(sweep.limit(TwoChoices(), 0.5).mean_queue, 4)
    0.6328
    """

    coordinates = "tail"

    remembers: ClassVar[bool] = False
    """Whether ``state[0]`` is a queue that lasts between calls. ``x.state`` is its length."""

    def initial_state(self, N: int) -> ArrayLike:
        return (0,) if self.remembers else ()

    def symmetry(self, N: int) -> Literal["none", "ring", "all"]:
        return "all"

    def fast_states(self, depth: int) -> Sequence[Any]:
        return range(depth + 1) if self.remembers else (None,)

    def _admitted(self, arrivals: Iterable[Jump], x: State) -> Iterable[Jump]:
        if (room := self.queueing_system.buffer) is None:
            return arrivals
        # If the lost job was sent to the remembered queue, that queue keeps its length.
        jumps = (
            Jump({k: n for k, n in change.items() if k <= room}, rate, after and min(after, room))
            for change, rate, after in arrivals
        )
        return [jump for jump in jumps if jump.change or jump.state not in (None, x.state)]

    def _departures(self, x: State, N: Any) -> Iterator[Jump]:
        system = self.queueing_system
        # Unequal servers need more state than the tail: see `Dynamics.has_types`.
        (speed,) = system.speeds if "speeds" in system.features else (1,)
        rate_at = system.server.departure_rate
        for k in x.levels:
            rate, remembered = rate_at(speed, k), self.remembers and x.state == k
            if remembered:
                yield Jump({k: -1}, rate / N, k - 1)
            yield Jump({k: -1}, rate * (x[k] - x[k + 1] - (1 / N if remembered else 0)))
