"""What was seen in one drill or real incident: the values that scoring starts from.

Times are minutes since the alert. None is "not observed", which is never scored as 0 or 1.
NEVER is "observed, and it did not happen".
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from broker.errors import InputError
from broker.scoring.catalogue import Model

NEVER = math.inf
MINUTE = timedelta(minutes=1)
UNLISTED = "unlisted"  # stands for a model that the catalogue lacks


@dataclass(frozen=True, slots=True)
class Community:
    """One that has no observations is a control community, and is scored through its ally."""

    key: str  # unique in the drill, so that namesakes stay apart
    name: str
    population: int | None = None
    ally: str | None = None  # the ally's key
    acknowledged: float | None = None  # else the earliest of its devices' is used
    activated: float | None = None  # when its plan started; a control community's t
    received: bool | None = None  # whether word came; read only for a control community
    place: str = ""  # shown after the name where there are namesakes, such as "7.41, 81.83"
    sources: Mapping[str, str] = field(default_factory=dict)  # as an observation's


@dataclass(frozen=True, slots=True)
class Observation:
    """One device in one drill."""

    community: str  # its key
    model: Model | None  # None if the catalogue lacks it; it then has no G
    channel: str
    received: bool | None
    minutes: float | None = None  # t, until the response plan started
    acknowledged: float | None = None  # until a person answered
    signal_bars: float | None = None
    network: str | None = None  # only where it is not the model's
    failure: str = ""  # why it failed, in words
    device: str = ""  # a label that tells it from the community's others
    # Where each figure came from, by the field's name: {"received": "receipt in the log"}.
    sources: Mapping[str, str] = field(default_factory=dict)

    @property
    def model_name(self) -> str:
        return self.model.name if self.model else UNLISTED

    @property
    def depends_on(self) -> str:
        """Its network. Where nothing names one, each channel counts as a network."""
        return self.network or (self.model.network if self.model else None) or self.channel


@dataclass(frozen=True)
class Drill:
    title: str
    hazard_duration: timedelta  # T
    communities: Sequence[Community]
    observations: Sequence[Observation]  # each names one of `communities`
    benchmark: timedelta = timedelta()  # E
    at: datetime | None = None
    simulated: bool = False
    real: bool = False  # a real incident, not an exercise
    notes: Sequence[str] = ()  # sentences on what the figures rest on, which the report repeats

    def __post_init__(self) -> None:
        if self.hazard_duration <= timedelta():
            raise InputError("the hazard's duration T must be more than 0, such as 90m")
        if self.benchmark < timedelta():
            raise InputError("the benchmark E cannot be negative")
