"""What an operator asks for. The API, the console and the commands all speak in these."""

from datetime import timedelta
from typing import Annotated, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from broker.cap.model import Category, Certainty, Severity, Status
from broker.channel import Duration
from broker.settings import Language

Words = Annotated[str, Field(max_length=2000)]


class Order(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, str_strip_whitespace=True)


class Text(Order):
    event: Annotated[Words, Field(min_length=1)]
    instruction: Words = ""
    description: Words = ""


class Band(Order):
    """One around the core, where the threat is less likely."""

    scale: float  # of the default polygon's boxes
    severity: Severity
    certainty: Certainty = Certainty.POSSIBLE
    probability: float | None = Field(default=None, gt=0, le=1)
    instructions: dict[Language, Words] = Field(default_factory=dict)  # in place of the core's


# Below Severe, so that by default sirens sound for the core alone.
USUAL_BANDS = (Band(scale=1.5, severity=Severity.MODERATE), Band(scale=2, severity=Severity.MINOR))


class Correction(Order):
    """What is left out stays as it was. With nothing at all, it confirms the warning and renews persist."""

    positions: tuple[tuple[float, float], ...] = ()  # observed; latitude, longitude
    observed_at: AwareDatetime | None = None  # now, unless given
    heading: float | None = None  # where it goes, in degrees from north
    speed_kmh: float | None = None
    motion: str | None = None  # all of the above, as an `eventMotionDescription`
    duration: Duration | None = None
    persist: bool | None = None
    confirm_turn: bool = False  # needed when the heading changes by over 90 degrees


class Start(Correction):
    status: Literal[Status.ACTUAL, Status.EXERCISE]
    texts: dict[Language, Text] = Field(min_length=1, max_length=20)
    category: Category = Category.MET
    severity: Severity = Severity.SEVERE
    certainty: Certainty = Certainty.LIKELY
    probability: float | None = Field(default=None, gt=0, le=1)
    bands: tuple[Band, ...] | Literal["usual"] = ()


class Adoption(Order):
    """Moves an alert that is here already, by its own `eventMotionDescription`."""

    alert: str
    persist: bool = False  # which carries it beyond its own area and time
    duration: Duration | None = None


DURATION = timedelta(minutes=30)
