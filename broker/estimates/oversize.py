"""Notices a shape that is too large to be likely, such as a circle whose metres were typed as kilometres."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from broker.cap.model import Alert
from broker.geo.distance import kilometres_from
from broker.relay.planning.position_cache import Places

_ALWAYS_LIKELY_KM = 150  # across, however small the roster is
_TIMES_THE_ROSTER = 3
_UNLIKELY_RADIUS_KM = 200  # and so is any that was meant in metres, whatever the roster


@dataclass(frozen=True)
class Oversize:
    """Holds the measures of an alert's largest unlikely shape. It is a caution, and never stops an alert."""

    across_km: float
    radius_km: float | None  # if it is a circle
    roster_km: float  # across all the hub's communities


def oversize_of(alert: Alert, places: Places) -> Oversize | None:
    """Returns the largest of the alert's shapes if it dwarfs the roster, or if its radius is unlikely."""
    areas = [area for info in alert.infos for area in info.areas]
    roster_km = _across(places.latitudes, places.longitudes)
    most = max(_ALWAYS_LIKELY_KM, _TIMES_THE_ROSTER * roster_km)
    found = [
        Oversize(2 * radius, radius, roster_km)
        for radius in {circle.radius_km for area in areas for circle in area.circles}
        if radius >= _UNLIKELY_RADIUS_KM or 2 * radius > most
    ]
    found += [
        Oversize(across, None, roster_km)
        for polygon in {polygon for area in areas for polygon in area.polygons}
        if (across := _across(*polygon.ring.T)) > most
    ]
    return max(found, key=lambda one: one.across_km, default=None)


def _across(latitudes: NDArray[np.float64], longitudes: NDArray[np.float64]) -> float:
    """Estimates the greatest distance among points, by going from one to the farthest and then again."""
    if not len(latitudes):
        return 0.0
    end = kilometres_from(latitudes[0], longitudes[0], latitudes, longitudes).argmax()
    return float(kilometres_from(latitudes[end], longitudes[end], latitudes, longitudes).max())
