"""Whom a cell broadcast would warn, miss and disturb, by each way of choosing cells. No I/O."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from broker.errors import InputError, suggest
from broker.geo.cells.model import Cells, Floats, Indices, Shapes
from broker.geo.cells.people import People
from broker.geo.cells.warned import Warned
from broker.tables.values import quoted

# Of the smaller of a county and the area. Less is a shared border, drawn twice.
_SLIVER = 1e-6


@dataclass(frozen=True)
class Reach:
    """One method's outcome. Rates are fractions of the warned population, and None if that is nobody."""

    cells: Indices
    # People at each of `Coverage.people`:
    warned: Floats  # inside, and they get it
    missed: Floats  # inside, and they do not
    over_alerted: Floats  # outside, and they get it
    oar: float | None
    afr: float | None
    oar_max: float | None
    afr_min: float | None


@dataclass(frozen=True)
class Coverage:
    cells: Cells
    area: shapely.Geometry
    counties: Shapes  # those that the area enters
    people: People  # those in the area or near a chosen cell
    warned_population: float
    unserved_population: float  # in the area, and in no cell's footprint
    methods: Mapping[str, Reach]  # footprint, tower, and county if counties were given

    def summary(self) -> dict[str, Any]:
        """As JSON."""
        return {
            "warned_population": head_count(self.warned_population),
            "unserved_population": head_count(self.unserved_population),
            "methods": {
                name: {
                    "cells": len(reach.cells),
                    "oar": reach.oar,
                    "afr": reach.afr,
                    "oar_max": reach.oar_max,
                    "afr_min": reach.afr_min,
                    "warned": head_count(reach.warned.sum()),
                    "missed": head_count(reach.missed.sum()),
                    "over_alerted": head_count(reach.over_alerted.sum()),
                }
                for name, reach in self.methods.items()
            },
        }


def head_count(people: float) -> float:
    """Market shares split people, so this may have a fraction."""
    rounded = round(float(people), 3)
    return int(rounded) if rounded.is_integer() else rounded


def coverage(
    cells: Cells,
    people: People,
    warned: Warned,
    *,
    shares: Mapping[str, float] | None = None,
    counties: Sequence[shapely.Geometry] = (),
) -> Coverage:
    """`shares` are the carriers' market shares in any one unit, by default equal. Raises InputError.

    Threads may share `cells`, `people` and `counties`.
    """
    weights = _weights(cells.carriers, shares)
    entered = _entered(np.array(counties, dtype=object), warned.geometry)
    chosen = {"footprint": warned.select(cells, "footprint"), "tower": warned.select(cells, "tower")}
    if len(counties):
        chosen["county"] = cells.select(shapely.GeometryCollection(list(entered)), "tower")
    lit = {name: cells.with_neighbours(own) for name, own in chosen.items()}

    reached = cells.footprints[np.concatenate(list(lit.values()))]
    people = people.only(_near(people, np.append(reached, np.array(warned.geometry))))
    audience = _Audience(cells, people, weights, warned.covers(people.latitudes, people.longitudes))
    methods = {name: audience.reach(chosen[name], lit[name]) for name in chosen}
    return Coverage(cells, warned.geometry, entered, people, audience.warned, audience.unserved, methods)


class _Audience:
    """A centroid's people are shared among the carriers that cover it, in proportion to market share."""

    def __init__(
        self, cells: Cells, people: People, weights: Mapping[str, float], inside: NDArray[np.bool_]
    ) -> None:
        self._counts, self._inside = people.counts, inside
        self._weights = np.array(list(weights.values()))
        self._points, self._serving = cells.serving(people.latitudes, people.longitudes)
        numbers = {carrier: number for number, carrier in enumerate(weights)}
        serving, pair = np.unique(self._serving, return_inverse=True)
        self._carriers = np.array([numbers[cells[index].carrier] for index in serving], dtype=np.intp)[pair]
        self._market = self._share_of(serving)
        self.warned = float(people.counts[inside].sum())
        self.unserved = float(people.counts[inside & (self._market == 0)].sum())

    def reach(self, chosen: Indices, lit: Indices) -> Reach:
        warned, missed, over = self._split(chosen)
        if not self.warned:
            return Reach(chosen, warned, missed, over, None, None, None, None)
        _, missed_lit, over_lit = self._split(lit)
        oar, afr, oar_lit, afr_lit = (
            float(some.sum()) / self.warned for some in (over, missed, over_lit, missed_lit)
        )
        return Reach(chosen, warned, missed, over, oar, afr, (oar + oar_lit) / 2, (afr + afr_lit) / 2)

    def _split(self, chosen: Indices) -> tuple[Floats, Floats, Floats]:
        getting = self._counts * (self._share_of(chosen) / np.where(self._market > 0, self._market, 1))
        return getting * self._inside, (self._counts - getting) * self._inside, getting * ~self._inside

    def _share_of(self, chosen: Indices) -> Floats:
        """At each centroid, the summed shares of the carriers that cover it with one of these cells."""
        on = np.isin(self._serving, chosen)
        pairs = np.unique(self._points[on] * len(self._weights) + self._carriers[on])
        points, carriers = np.divmod(pairs, len(self._weights))
        return np.bincount(points, self._weights[carriers], len(self._counts)).astype(np.float64)


def _weights(carriers: Sequence[str], shares: Mapping[str, float] | None) -> dict[str, float]:
    if not shares:
        return dict.fromkeys(carriers, 1.0)
    problems = [
        f"a share is given for {quoted(name)}, which has no cells; {suggest(name, filter(None, carriers))}"
        for name in shares
        if name not in carriers
    ]
    for name in carriers:
        if name not in shares:
            problems.append(
                f"the carrier {quoted(name)} has no share; give one for every carrier, or for none"
                if name
                else "some cells name no carrier, so they can be given no share"
            )
        elif not 0 < shares[name] < math.inf:
            problems.append(f"the share of {quoted(name)} must be a number above 0, not {shares[name]:g}")
    if problems:
        raise InputError(*problems)
    return {name: shares[name] / max(shares.values()) for name in carriers}


def _entered(counties: Shapes, area: shapely.Geometry) -> Shapes:
    near = counties[shapely.STRtree(counties).query(area, "intersects")]
    least = _SLIVER * np.minimum(shapely.area(near), shapely.area(area))
    return np.asarray(near[shapely.area(shapely.intersection(near, area)) > least])


def _near(people: People, shapes: Shapes) -> Indices:
    shapes = shapes[~shapely.is_empty(shapes)]
    if not len(shapes):
        return np.empty(0, dtype=np.intp)
    west, south, east, north = shapely.total_bounds(shapes) + np.array([-1, -1, 1, 1]) * 1e-6
    across = (people.longitudes >= west) & (people.longitudes <= east)
    return np.flatnonzero(across & (people.latitudes >= south) & (people.latitudes <= north))
