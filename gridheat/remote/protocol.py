"""Every message between a power operator and a heat operator. docs/protocol.md describes them for other programs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import Field

from gridheat.arrays import Floats
from gridheat.remote.wire_stage import WireStage
from gridheat.schema.fields import later
from gridheat.schema.heat import Flow
from gridheat.schema.horizon import Horizon
from gridheat.schema.ports import Port
from gridheat.solvers.benders.messages import Bids, Cut, Finished, LinkedBids, Reply
from gridheat.solvers.coordinator import Score
from gridheat.solvers.stages import HeatModelName

VERSION = "v1"
ID_PATTERN = "[0-9a-f]{32}"
LARGEST_REQUEST_MB = 8
LARGEST_REPLY_MB = 64
MOST_STAGES = 2000
BIDS = "bids"  # the feature by which "evaluate" may carry them
LINKED_BIDS = "linked_bids"  # likewise
REPAIR = "repair"  # the feature by which a stage may be provisional, or have failed replays
STARTS = "starts"  # the feature by which a stage may have a level, or free shares
TANKS = "tanks"  # the feature by which a stage may have idle tanks; only a service that has any lists it
HOLD_S = 1.0  # how long the service keeps a request waiting before it answers 202

STATUS_OF = {
    "malformed": 400,
    "wrong_token": 401,
    "unknown_path": 404,
    "unknown_version": 404,
    "unknown_run": 404,
    "too_slow": 408,
    "out_of_order": 409,
    "too_large": 413,
    "different_time_grid": 422,
    "different_currency": 422,
    "unknown_station": 422,
    "unsupported": 422,
    "infeasible": 422,
    "too_many_runs": 429,
    "failed": 500,
}
Count = Annotated[int, Field(ge=0, lt=2**53)]


class Refusal(Exception):
    """A request is turned down. The message is sent, so it must name nothing private."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code
        self.status = STATUS_OF[code]


@dataclass(frozen=True)
class RefusalBody:
    error: str
    message: str


@dataclass(frozen=True)
class Empty:
    """The body of a reply that has nothing to tell."""


@dataclass(frozen=True)
class TimeGrid:
    start: str
    step_minutes: float
    steps: Count

    @classmethod
    def of(cls, horizon: Horizon) -> TimeGrid:
        return cls(horizon.times[0].isoformat(), round(horizon.step_h * 60, 9), horizon.steps)

    def matches(self, other: TimeGrid) -> bool:
        """Times in different zones match if they are the same instant. A time without a zone matches none with one."""
        try:
            same_start = datetime.fromisoformat(self.start) == datetime.fromisoformat(other.start)
        except ValueError:
            return False
        return same_start and self.steps == other.steps and abs(self.step_minutes - other.step_minutes) < 1e-6

    def __str__(self) -> str:
        return f"{self.steps} steps of {self.step_minutes:g} minutes from {self.start[:40]}"


@dataclass(frozen=True)
class Hello:
    time_grid: TimeGrid
    currency: str = ""
    heat_model: HeatModelName = "transport"


@dataclass(frozen=True)
class Welcome:
    """``memory`` stays the same for as long as the service remembers the run. Each network has its ports.

    ``flow`` is the mode that the heat operator's study names, if any. ``supply_limits`` has the lowest and the highest
    supply temperature of each station that has a port for it.
    """

    memory: Annotated[str, Field(pattern=f"^{ID_PATTERN}$")]
    networks: Sequence[Sequence[Port]]
    flow: Flow | None = later(None)
    supply_limits: Sequence[tuple[str, float, float]] = later(())


@dataclass(frozen=True)
class Features:
    """What a service can do beyond the first release, whose services refuse the question."""

    features: Sequence[str]


@dataclass(frozen=True)
class Question:
    """A request to one network. ``number`` rises from each to the next, and ``ports`` names the rows of arrays."""

    number: Count
    ports: Sequence[Port]


@dataclass(frozen=True)
class Open(Question):
    stage: WireStage
    stabilised: bool


@dataclass(frozen=True)
class AtBoundary(Question):
    stage: Count
    boundary: Floats


@dataclass(frozen=True)
class Evaluate(AtBoundary):
    bids: Bids | None = later(None)
    linked_bids: LinkedBids | None = later(None)


@dataclass(frozen=True)
class Smooth(Question):
    stage: Count
    weight: Annotated[float, Field(ge=0, le=1e12)]


@dataclass(frozen=True)
class Finish(Question):
    stage: Count
    slopes: Floats


@dataclass(frozen=True)
class Opened:
    cuts: Sequence[Cut] | None


# By action: the request, and its reply.
QUESTIONS: dict[str, tuple[Any, Any]] = {
    "open": (Open, Opened),
    "evaluate": (Evaluate, Reply),
    "settle": (AtBoundary, Score),
    "smooth": (Smooth, Empty),
    "finish": (Finish, Finished),
}


@dataclass(frozen=True)
class Agree:
    status: Literal["optimal", "locally_optimal", "feasible", "relaxed"]
    flow: Flow
    rounds: Count
    flow_steps: Count = 0


@dataclass(frozen=True)
class Agreed:
    replay_passed: bool


@dataclass(frozen=True)
class Close:
    infeasible: bool = False
