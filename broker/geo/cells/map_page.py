"""Coverage as one HTML page, with a map in SVG for each method. It has no script and fetches nothing."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from broker.geo.cells.coverage import Coverage
from broker.geo.cells.model import Floats, Shapes
from broker.html_templates import templates_in
from broker.tables.positions import KM_A_DEGREE

_TEMPLATES = templates_in("broker.geo.cells", ".")
_WIDTH, _MARGIN = 600, 24
_BIN = 9  # pixels; people nearer than this share a mark, which also bounds the page's size
_MOST_OUTLINES = 3000
_SMALLEST, _LARGEST = 3.2, 9.0  # a mark's radius


def map_page(coverage: Coverage, title: str, caption: str = "") -> str:
    """`title` and `caption` may be anyone's text."""
    frame = _Frame(coverage)
    marks = {
        method: {
            "over": frame.binned(reach.over_alerted),
            "warned": frame.binned(reach.warned),
            "missed": frame.binned(reach.missed),
        }
        for method, reach in coverage.methods.items()
    }
    most = max((mark[2] for kinds in marks.values() for own in kinds.values() for mark in own), default=1)
    maps: list[dict[str, Any]] = [
        {
            "method": method,
            "marks": marks[method],
            "cells": frame.path(coverage.cells.footprints[reach.cells])
            if len(reach.cells) <= _MOST_OUTLINES
            else None,
        }
        for method, reach in coverage.methods.items()
    ]
    return _TEMPLATES.get_template("map.html").render(
        title=title,
        caption=caption,
        summary=coverage.summary(),
        maps=maps,
        width=_WIDTH,
        height=frame.height,
        area=frame.path(np.array([coverage.area])),
        counties=frame.path(coverage.counties),
        scale=frame.scale_bar(),
        radius=lambda count: round(max(_SMALLEST, _LARGEST * math.sqrt(count / most)), 1),
    )


class _Frame:
    """Longitude and latitude as pixels, true to shape in the middle, and unbroken at the 180th meridian."""

    def __init__(self, coverage: Coverage) -> None:
        self._people = people = coverage.people
        shown = np.any(
            [one.warned + one.missed + one.over_alerted > 0 for one in coverage.methods.values()], 0
        )
        dots = np.column_stack([people.longitudes[shown], people.latitudes[shown]])
        points = np.vstack([shapely.get_coordinates(coverage.area), dots])
        if not len(points):
            points = np.zeros((1, 2))
        self._shifted = np.ptp(points[:, 0] % 360) < np.ptp(points[:, 0]) - 1
        if self._shifted:
            points[:, 0] %= 360
        low, high = points.min(axis=0), points.max(axis=0)
        self._middle = (low + high) / 2
        narrowing = max(math.cos(math.radians(self._middle[1])), 0.01)
        wide, tall = np.maximum((high - low) * [narrowing, 1], 1e-3)
        self._pixels_a_degree = (_WIDTH - 2 * _MARGIN) / max(wide, tall)
        self._stretch = self._pixels_a_degree * np.array([narrowing, -1])
        self.height = max(round(tall * self._pixels_a_degree) + 3 * _MARGIN, _WIDTH // 2)

    def path(self, shapes: Shapes) -> str:
        return "".join(self._rings(shapes))

    def binned(self, counts: Floats) -> list[tuple[float, float, float]]:
        """The x, y and people of each mark, the largest first so that it hides no other."""
        some = counts > 0
        east, counts = self._people.longitudes[some], counts[some]
        xy = self._pixels(
            np.column_stack([east % 360 if self._shifted else east, self._people.latitudes[some]])
        )
        _, bins = np.unique((xy // _BIN) @ [1, _WIDTH], return_inverse=True)
        total = np.bincount(bins, counts)
        x, y = ((np.bincount(bins, counts * axis) / total).round(1).tolist() for axis in xy.T)
        return sorted(zip(x, y, total.tolist(), strict=True), key=lambda mark: -mark[2])

    def scale_bar(self) -> tuple[float, int]:
        """Kilometres, and pixels."""
        pixels_a_km = self._pixels_a_degree / KM_A_DEGREE
        room = _WIDTH / 4 / pixels_a_km
        power = 10.0 ** math.floor(math.log10(room))
        km = max(step * power for step in (1, 2, 5) if step * power <= room)
        return km, round(km * pixels_a_km)

    def _rings(self, shapes: Shapes) -> Iterator[str]:
        simple = shapely.simplify(shapely.get_parts(shapes), 0.3 / self._pixels_a_degree)
        for ring in shapely.get_rings(simple):
            points = shapely.get_coordinates(ring)
            if self._shifted and points[:, 0].mean() < 0:
                points[:, 0] += 360
            yield "M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in self._pixels(points[:-1]).tolist()) + "Z"

    def _pixels(self, points: Floats) -> Floats:
        centre = np.array([_WIDTH, self.height - _MARGIN]) / 2
        return np.asarray((points - self._middle) * self._stretch + centre)
