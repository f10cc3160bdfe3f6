"""The settings of a `cbsp` channel, and the message identifier that each kind of alert takes."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from adapters.cbsp.wire import SLOT_SECONDS
from adapters.siren.policy import SoundSettings
from broker.cap.model import Certainty, Severity, Urgency
from broker.channel import ChannelSettings, Duration, Message, Port, SettingsPath
from broker.channel.settings import Section
from broker.geo.cells import Method
from broker.geo.cells.load import RANGE_KM

Identifier = Annotated[int, Field(ge=0, le=0xFFFE, strict=True)]
_Eight = Annotated[tuple[Identifier, ...], Field(min_length=8, max_length=8)]

_GRADES = [
    (severity, urgency, certainty)
    for severity in (Severity.EXTREME, Severity.SEVERE)
    for urgency in (Urgency.IMMEDIATE, Urgency.EXPECTED)
    for certainty in (Certainty.OBSERVED, Certainty.LIKELY)
]
_PUBLIC_WARNING = range(4352, 6400)  # set aside for warnings to phones (3GPP TS 23.041, 9.4.1.2.2)


class Identifiers(Section):
    """Each kind has one for a cell's leading language and one for its further languages."""

    warning: _Eight = tuple(range(4371, 4379))
    warning_further: _Eight = tuple(range(4384, 4392))
    safety: Identifier = 4396
    safety_further: Identifier = 4397
    exercise: Identifier = 4381
    exercise_further: Identifier = 4394

    @property
    def real(self) -> set[int]:
        return {*self.warning, *self.warning_further, self.safety, self.safety_further}

    @model_validator(mode="after")
    def _check_apart(self) -> Self:
        if shared := self.real & {self.exercise, self.exercise_further}:
            raise ValueError(f"{min(shared)} is given both to drills and to real alerts")
        return self

    def of(self, message: Message, *, further: bool) -> int:
        if message.drill:
            return self.exercise_further if further else self.exercise
        info = message.info
        if message.alarm and info and (grade := (info.severity, info.urgency, info.certainty)) in _GRADES:
            return (self.warning_further if further else self.warning)[_GRADES.index(grade)]
        return self.safety_further if further else self.safety


class Sirens(SoundSettings):
    adapter: str = "siren"
    identifier: Identifier
    drill_identifier: Identifier | None = None  # without one, drills do not reach them
    text: bool = False  # they have a display


class CbspSettings(ChannelSettings):
    host: str = Field(min_length=1)
    port: Port = 48049
    cells: SettingsPath
    method: Method = "footprint"
    carrier: str | None = None
    range_km: float = Field(default=RANGE_KM, gt=0)
    mask: SettingsPath | None = None
    repeat_every: Duration = timedelta(minutes=2)
    period_coding: Literal["osmocom", "standard"] = "osmocom"
    notice_for: Duration = timedelta(minutes=10)
    keepalive: Duration = timedelta(seconds=30)
    identifiers: Identifiers = Identifiers()
    sirens: Sirens | None = None
    unknown_attempts: int = Field(default=30, ge=1)  # a retry keeps its serial number, so none can flood

    @property
    def slots(self) -> int:
        """The repetition period, which is also how many pages a cell can carry at once."""
        return int(self.repeat_every.total_seconds() / SLOT_SECONDS)

    @field_validator("repeat_every")
    @classmethod
    def _check_period(cls, period: timedelta) -> timedelta:
        if not timedelta(seconds=30) <= period <= timedelta(minutes=30):
            raise ValueError("must be from 30s, which 15 pages need, to 30m")
        return period

    @field_validator("keepalive")
    @classmethod
    def _check_keepalive(cls, period: timedelta) -> timedelta:
        if period > timedelta(minutes=2):
            raise ValueError("must be 2m at most")
        return period

    @model_validator(mode="after")
    def _check_closed_group(self) -> Self:
        if self.sirens is None:
            return self
        if self.sirens.identifier == self.sirens.drill_identifier:
            raise ValueError("sirens.drill_identifier must differ from sirens.identifier")
        public = {*self.identifiers.real, self.identifiers.exercise, self.identifiers.exercise_further}
        for identifier in (self.sirens.identifier, self.sirens.drill_identifier):
            if identifier in public or identifier in _PUBLIC_WARNING:
                raise ValueError(
                    f"sirens cannot use the identifier {identifier}: phones would show their frames"
                )
        return self
