"""Notices a roster in which every latitude and longitude has changed places, so that no row stands out."""

import re
import zoneinfo
from collections.abc import Sequence
from functools import cache
from pathlib import Path

from broker.tables.positions import Position, km_between

_FAR_KM = 1000
_CERTAINLY_FAR_KM = 3000  # no country's ground is so far from all the cities that name its time zones
_ZONE = re.compile(r"^([A-Z]{2})\t([+-]\d\d)(\d\d)\d*([+-]\d{3})(\d\d)", re.MULTILINE)


def swapped_for_country(positions: Sequence[Position], country: str) -> tuple[str, bool] | None:
    """The reason, and whether it is enough to refuse the file."""
    away = _km_if_swapped(positions, _cities().get(country, []))
    if away is None:
        return None
    return _reason(positions, f"far outside {country} (hub.country)"), away > _CERTAINLY_FAR_KM


def swapped_for_stored(positions: Sequence[Position], stored: Sequence[Position]) -> str | None:
    """Never enough to refuse the file, which may be the cure for a roster that was stored swapped."""
    away = _km_if_swapped(positions, [_middle(stored)] if stored else [])
    return None if away is None else _reason(positions, f"{away:,.0f} km from those already in the roster")


def _km_if_swapped(positions: Sequence[Position], landmarks: Sequence[Position]) -> float | None:
    """How far the positions are from the landmarks, if the other way round they would be much nearer."""
    if not positions or not landmarks:
        return None
    latitude, longitude = _middle(positions)
    if abs(longitude) > 90:
        return None
    away = min(km_between((latitude, longitude), landmark) for landmark in landmarks)
    turned = min(km_between((longitude, latitude), landmark) for landmark in landmarks)
    return away if away > _FAR_KM and turned < min(away / 2.5, _CERTAINLY_FAR_KM) else None


def _reason(positions: Sequence[Position], where: str) -> str:
    latitude, longitude = _middle(positions)
    return (
        f"latitude and longitude look swapped: the communities lie around {latitude:g}, {longitude:g}, "
        f"which is {where}; exchange the two headings"
    )


def _middle(positions: Sequence[Position]) -> Position:
    return sorted(positions)[len(positions) // 2]


@cache
def _cities() -> dict[str, list[Position]]:
    """By country, from the machine's time zone database. Without one, no country is known."""
    tables = (Path(folder, "zone.tab") for folder in zoneinfo.TZPATH)
    zones = next((table.read_text("utf-8") for table in tables if table.is_file()), "")
    cities: dict[str, list[Position]] = {}
    for country, *parts in _ZONE.findall(zones):
        cities.setdefault(country, []).append((_degrees(*parts[:2]), _degrees(*parts[2:])))
    return cities


def _degrees(whole: str, minutes: str) -> float:
    return int(whole) + int(whole[0] + minutes) / 60
