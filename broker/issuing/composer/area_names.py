"""Names an area after the places in it, so that a villager who gets a broadcast knows where is meant."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
import sqlalchemy as sa

from broker.cap.model import Area
from broker.channel.phrases import Phrasebook
from broker.geo.area import region_of
from broker.geo.distance import kilometres_from
from broker.relay.planning.position_cache import Places
from broker.store.roster import roster
from broker.store.tables.roster import CommunityRow
from broker.store.views import maps

_MOST_PLACES = 3
_LONGEST = 36  # characters of names together. A page of a cell broadcast holds 41 of Sinhala or Tamil.


@dataclass(frozen=True)
class AreaName:
    """Holds the places that an area is named after. The words between them depend on the language."""

    places: str
    more: bool = False  # it holds other communities too
    km_away: int = 0  # it holds no community, and lies this far from the one named

    def in_language(self, phrasebook: Phrasebook, language: str) -> str:
        """Words the name. A language that has no phrase of its own gets signs, and not English."""
        if self.km_away:
            phrase = phrasebook.own(language, "km_from") or "{place} + {km} km"
            return phrase.replace("{km}", str(self.km_away)).replace("{place}", self.places)
        if self.more:
            return (phrasebook.own(language, "other_areas") or "{areas}, ...").replace("{areas}", self.places)
        return self.places


def after_communities(communities: Sequence[CommunityRow]) -> AreaName:
    """Names the largest few of some communities, of which there is at least one."""
    by_size = sorted(communities, key=lambda row: (-(row.population or 0), row.folded_name))
    names = list(dict.fromkeys(row.name for row in by_size))
    shown = names[:_MOST_PLACES]
    while len(shown) > 1 and len(", ".join(shown)) > _LONGEST:
        shown.pop()
    return AreaName(", ".join(shown), more=len(shown) < len(names))


def after_ground(connection: sa.Connection, places: Places, area: Area) -> AreaName:
    """Names an area that has a shape.

    The name is that of the communities in it, or failing those of the smallest boundary round its middle, or
    of the nearest community. Only a hub that knows no place at all gives coordinates.
    """
    region = region_of(area)
    assert region
    if inside := places.ids[region.covers(places.latitudes, places.longitudes)].tolist():
        return after_communities(roster.communities_with(connection, inside))
    middle = shapely.point_on_surface(region.geometry)
    named = ((shapely.from_wkb(row.wkb), row.name) for row in maps.boundaries(connection) if row.name)
    if around := [(ground.area, name) for ground, name in named if ground.intersects(middle)]:
        return AreaName(min(around)[1])
    if not len(places.ids):
        return AreaName(f"{middle.y:.2f}, {middle.x:.2f}")
    away = kilometres_from(middle.y, middle.x, places.latitudes, places.longitudes)
    [nearest] = roster.communities_with(connection, [int(places.ids[np.argmin(away)])])
    return AreaName(nearest.name, km_away=max(1, round(float(away.min()))))
