"""Lead, departure and false alarm time of some warnings, and how often they were right."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from broker.scoring.lead_time.grid import FalseAlarms, false_alarms
from broker.scoring.lead_time.spells import Floats, Spell
from broker.scoring.lead_time.track import Track


@dataclass(frozen=True)
class Spread:
    """In minutes. All are None where there is nothing to measure."""

    mean: float | None = None
    min: float | None = None
    max: float | None = None
    mad: float | None = None  # mean absolute deviation from the mean
    iqr: float | None = None

    @classmethod
    def of(cls, values: Floats) -> "Spread":
        if not len(values):
            return cls()
        mean = values.mean()
        lower, upper = np.percentile(values, (25, 75))
        return cls(*map(float, (mean, values.min(), values.max(), abs(values - mean).mean(), upper - lower)))


@dataclass(frozen=True, eq=False)
class Measures:
    """The arrays have an entry for each one-minute position of the tornado."""

    minutes: list[int]  # from the track's first row
    warned: list[bool]  # when the tornado was there
    lead: Floats  # 0 where not warned, so that a miss lowers the mean
    departure: Floats
    false_alarms: FalseAlarms
    warnings: int
    verified: int  # warnings that held the tornado at some time

    @property
    def lead_time(self) -> Spread:
        return Spread.of(self.lead)

    @property
    def departure_time(self) -> Spread:
        return Spread.of(self.departure[self.warned])

    @property
    def probability_of_detection(self) -> float | None:
        return sum(self.warned) / len(self.warned) if self.warned else None

    @property
    def false_alarm_ratio(self) -> float | None:
        return (self.warnings - self.verified) / self.warnings if self.warnings else None


def measure(track: Track, spells: Sequence[Spell]) -> Measures:
    minutes = np.flatnonzero(track.tornado)
    latitudes, longitudes = track.latitudes[minutes], track.longitudes[minutes]
    first, until = np.full(len(minutes), np.inf), minutes.astype(np.float64)
    warned = np.zeros(len(minutes), dtype=np.bool_)
    verified = set()
    for spell in sorted(spells, key=lambda spell: spell.start):
        covered = spell.covers(latitudes, longitudes)
        first[covered] = np.minimum(first[covered], spell.start)
        # The last instant counts, or a tornado at the track's last row could never have been warned.
        held = covered & (spell.start <= minutes) & (minutes <= spell.end)
        if held.any():
            warned |= held
            verified.add(spell.warning)
        unbroken = covered & (spell.start <= until)
        until[unbroken] = np.maximum(until[unbroken], spell.end)
    return Measures(
        minutes.tolist(),
        warned.tolist(),
        lead=np.where(warned, minutes - first, 0.0),
        departure=until - minutes,
        false_alarms=false_alarms(track, spells),
        warnings=len({spell.warning for spell in spells}),
        verified=len(verified),
    )
