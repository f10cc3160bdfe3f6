"""Coverage as GeoJSON (RFC 7946), for a mapping program."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely
from shapely.geometry import mapping

from broker.geo.cells.coverage import Coverage, head_count


def map_geojson(coverage: Coverage) -> dict[str, Any]:
    """Each feature's `kind` is area, county, cell or people. The last two come once for each method."""
    return {"type": "FeatureCollection", "features": list(_features(coverage))}


def _features(coverage: Coverage) -> Iterator[dict[str, Any]]:
    people, cells = coverage.people, coverage.cells
    yield _feature(coverage.area, kind="area", warned_population=head_count(coverage.warned_population))
    for county in coverage.counties:
        yield _feature(county, kind="county")
    for method, reach in coverage.methods.items():
        for index in reach.cells:
            cell = cells[index]
            about = {"cell_id": cell.id, "carrier": cell.carrier or None, "lac": cell.lac, "ci": cell.ci}
            yield _feature(cells.footprints[index], kind="cell", method=method, **about)
        for index in np.flatnonzero(reach.warned + reach.missed + reach.over_alerted):
            yield _feature(
                shapely.Point(people.longitudes[index], people.latitudes[index]),
                kind="people",
                method=method,
                population=head_count(people.counts[index]),
                warned=head_count(reach.warned[index]),
                missed=head_count(reach.missed[index]),
                over_alerted=head_count(reach.over_alerted[index]),
            )


def _feature(shape: Any, **properties: Any) -> dict[str, Any]:
    geometry = None if shape.is_empty else mapping(shapely.orient_polygons(shape))
    return {"type": "Feature", "properties": properties, "geometry": geometry}
