"""The shapes given to picked boundaries and communities."""

import numpy as np
import pytest
import shapely

from broker.cap.model import Area
from broker.geo.area import region_of
from broker.issuing.composer.outlines import circles, outline
from broker.relay.planning.position_cache import Places


def scattered(seed, count, east=81.0):
    chance = np.random.default_rng(seed)
    easts = (chance.uniform(east - 0.5, east + 0.5, count) + 180) % 360 - 180
    return Places(None, np.arange(count), chance.uniform(6.5, 7.5, count), easts)


@pytest.mark.parametrize("count", [20, 2000, 14_000])
def test_an_outline_loses_no_ground_and_takes_in_no_neighbour_or_enclave(count):
    places = scattered(count, count)
    boundary = shapely.Point(81, 7).buffer(0.4, 500) - shapely.Point(81.1, 7).buffer(0.1, 100)
    members = shapely.intersects_xy(boundary, places.longitudes, places.latitudes)
    polygons = outline(boundary, places, ~members)
    region = region_of(Area("", tuple(polygons)))
    assert (region.covers(places.latitudes, places.longitudes) == members).all()
    assert (boundary - region.geometry).area < 1e-12
    assert count > 20 or sum(len(polygon.ring) for polygon in polygons) < 200


@pytest.mark.parametrize("east", [81.0, 180.0])
def test_circles_hold_exactly_the_picked_communities(east):
    places = scattered(1, 3000, east)
    picked = places.ids % 7 == 0
    region = region_of(Area("", circles=tuple(circles(places, picked, ~picked))))
    assert (region.covers(places.latitudes, places.longitudes) == picked).all()
