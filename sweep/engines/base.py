"""What the measures ask of an engine.

A run goes through stages, such as a warm-up and a measurement. A stage is a list of segments: equal
batches to average over, or the intervals between the times at which the state is noted.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from numpy.typing import NDArray

from ..arrays import Floats, Int32s
from ..dynamics.record import dynamics_of
from ..model.base import Model
from .record import Record

Arrays = TypeVar("Arrays")


@dataclass(eq=False)
class RunState:
    """One run in progress. ``data`` is all that is needed to continue, so it is the checkpoint."""

    N: int
    lam: float
    seed: int
    data: dict[str, NDArray[Any]] = field(default_factory=dict)
    on_samples: Callable[[Int32s], None] = lambda rows: None
    """Receives the samples that ``plan_samples`` asked for, laid out as ``HEADER`` says."""


class Engine(ABC):
    """Simulates one model.

    A run's path depends on its own seed alone: never on how a stage is cut into calls, nor on the
    other runs in a call.
    """

    averages_observables = False
    """Whether a record has the model's own observables, so that they need no samples."""

    lists_queues = False
    """Whether a sample lists each queue's length, whatever the model's own coordinates are."""

    def __init__(self, model: Model) -> None:
        self.model, self.dynamics = model, dynamics_of(model)

    def width(self, N: int) -> int:
        """How many runs ``advance`` takes at once, of sizes that have this same width."""
        return 1

    def in_lanes(self, N: int) -> object | None:
        """The kernel that runs such cells in vector lanes, or None if there can be none.

        From now on a single run does not use that kernel, so the two can be compared.
        """
        return None

    @abstractmethod
    def rate(self, N: int, lam: float) -> float:
        """Events per unit of model time; an estimate where that is random."""

    @abstractmethod
    def cost_estimate(self, N: int, lam: float) -> tuple[float, int]:
        """Roughly the seconds per event in a full group, and the bytes per run."""

    @abstractmethod
    def prepare(self, N: int, lam: float) -> None:
        """Compile all that ``advance`` needs. Quick when it has been done."""

    def tune(self, run: RunState) -> None:  # noqa: B027
        """Compile a further kernel, if the calls so far show that it would pay."""

    @abstractmethod
    def open(self, run: RunState, start: Sequence[int] = (), settled: Floats | None = None) -> None:
        """Put a run at time 0.

        It is at the model's own start, or has the queue lengths ``start`` repeated cyclically, or
        is as near as it can be to the coordinates ``settled``.
        """

    @abstractmethod
    def plan_batches(self, run: RunState, duration: float, batches: int, observe: bool) -> None:
        """Plan the next stage as equal batches. A warm-up need not ``observe`` everything."""

    @abstractmethod
    def plan_samples(self, run: RunState, depth: float, needed: bool) -> bool:
        """Sample the state during the batches just planned, and return whether it will be.

        ``depth`` is about the number of occupied levels. An engine whose samples are expensive
        takes them only if they are ``needed``.
        """

    @abstractmethod
    def plan_times(self, run: RunState, times: Floats, per_queue: bool) -> None:
        """Plan a first stage that notes the state at these ascending times, exactly."""

    @abstractmethod
    def advance(self, runs: Sequence[RunState], events: int) -> None:
        """Continue each run for at most about so many events of its stage."""

    @abstractmethod
    def remaining(self, run: RunState) -> int:
        """Roughly the events left in the stage, and 0 exactly when it is over."""

    @abstractmethod
    def events(self, run: RunState) -> int:
        """The events since time 0."""

    @abstractmethod
    def record(self, run: RunState) -> Record:
        """What a finished stage saw."""


def gathered(kind: Callable[..., Arrays], data: dict[str, Any], **others: Any) -> Arrays:
    """The named tuple that a kernel takes, from the entries of the same names."""
    return kind(*(others[name] if name in others else data[name] for name in vars(kind)["_fields"]))
