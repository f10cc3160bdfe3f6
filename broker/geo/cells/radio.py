"""Footprints from radio figures: a range by Friis or Okumura-Hata, drawn as an octagon or a sector."""

from typing import NamedTuple

import numpy as np
import shapely

from broker.geo.cells.columns import OPEN, URBAN
from broker.geo.cells.drawn import EARTH, fitted
from broker.geo.cells.model import Floats, Shapes

_LIGHT = 299_792_458  # metres a second
# No phone's sensitivity: it stands in for all that free space leaves out, and gives the published 1,984 m
# for 50 W at 750 MHz.
_FRIIS_DBM = -48.91
_HATA_DBM = -100.0
_PHONE_METRES = 1.5
# The vertical pattern of a sector antenna in 3GPP TR 36.814.
_BEAM_DEGREES, _SIDE_LOBE_DB = 10, 20

_OCTAGON = np.arange(0.0, 360, 45)
_SECTOR = np.linspace(-60, 60, 9)


class Figures(NamedTuple):
    """An array for each of `columns.FIGURES`, with NaN for what a row does not give."""

    watts: Floats
    megahertz: Floats
    azimuth: Floats
    height: Floats
    gain: Floats
    tilt: Floats
    environment: Floats
    threshold: Floats


def range_metres(figures: Figures, most: float) -> Floats:
    """By Okumura-Hata, up to `most`, for antennas whose height is known; by Friis for the rest."""
    sent = 10 * np.log10(figures.watts * 1000) + np.nan_to_num(figures.gain)  # dBm
    loss = sent - np.nan_to_num(figures.threshold, nan=_FRIIS_DBM)
    metres: Floats = _LIGHT * 10 ** (loss / 20) / (4 * np.pi * figures.megahertz * 1e6)
    raised = ~np.isnan(figures.height)
    if raised.any():
        own = Figures(*(column[raised] for column in figures))
        loss = sent[raised] - np.nan_to_num(own.threshold, nan=_HATA_DBM)
        metres[raised] = np.minimum(_hata_metres(own, loss), most)
    return metres


def outlines(latitudes: Floats, longitudes: Floats, metres: Floats, azimuths: Floats) -> Shapes:
    """A sector of 120 degrees where there is an azimuth, else an octagon with a corner due north."""
    shapes = np.empty(len(metres), dtype=object)
    aimed = ~np.isnan(azimuths)
    for chosen, bearings in ((~aimed, _OCTAGON), (aimed, _SECTOR)):
        if not chosen.any():
            continue
        east, north, facing, reach = (
            column[chosen, None] for column in (longitudes, latitudes, np.nan_to_num(azimuths), metres)
        )
        x, y, toward, far = map(np.array, np.broadcast_arrays(east, north, facing + bearings, reach))
        x, y, _ = EARTH.fwd(x, y, toward, far)
        if bearings is _SECTOR:
            x, y = np.hstack([east, x]), np.hstack([north, y])
        shapes[chosen] = shapely.polygons(np.stack([x, y], axis=-1))
    return fitted(shapes)


def _hata_metres(figures: Figures, loss: Floats) -> Floats:
    """The farthest distance at which the path and the antenna's pattern together cost no more than `loss`."""
    slope = 44.9 - 6.55 * np.log10(figures.height)  # dB for each tenfold distance
    boresight = 1000 * 10 ** ((loss - _hata_db_at_1_km(figures)) / slope)
    metres: Floats = boresight.copy()
    # The signal rises and falls along a tilted beam, so walk inward a tenth of a decibel at a time.
    left = np.flatnonzero(~np.isnan(figures.tilt))
    for spared in np.linspace(0, _SIDE_LOBE_DB, 10 * _SIDE_LOBE_DB + 1):
        metres[left] = boresight[left] * 10 ** (-spared / slope[left])
        down = np.degrees(np.arctan2(figures.height[left] - _PHONE_METRES, metres[left]))
        left = left[12 * ((down - figures.tilt[left]) / _BEAM_DEGREES) ** 2 > spared]
    return metres


def _hata_db_at_1_km(figures: Figures) -> Floats:
    """For a small or medium city, with COST 231's constants above 1,500 MHz."""
    f = np.log10(figures.megahertz)
    phone = (1.1 * f - 0.7) * _PHONE_METRES - (1.56 * f - 0.8)
    urban = np.where(figures.megahertz > 1500, 46.3 + 33.9 * f, 69.55 + 26.16 * f)
    urban -= 13.82 * np.log10(figures.height) + phone
    relief = np.select(
        [figures.environment == URBAN, figures.environment == OPEN],
        [0, 4.78 * f**2 - 18.33 * f + 40.94],
        default=2 * np.log10(figures.megahertz / 28) ** 2 + 5.4,
    )
    return np.asarray(urban - relief)
