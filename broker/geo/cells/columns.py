"""The columns of a cells file, and the cell that a row names."""

import sys
from typing import Any

from broker.geo.cells.model import Cell
from broker.tables.columns import Column
from broker.tables.numbers import Number
from broker.tables.positions import LATITUDE, LONGITUDE
from broker.tables.reader import Row
from broker.tables.values import quoted, short_text

URBAN, SUBURBAN, OPEN = range(3)
_ENVIRONMENTS = {"urban": URBAN, "suburban": SUBURBAN, "open": OPEN, "rural": OPEN}


def _environment(cell: str) -> float:
    if cell.lower() not in _ENVIRONMENTS:
        raise ValueError(f"{quoted(cell)} is not urban, suburban or open")
    return _ENVIRONMENTS[cell.lower()]


def _name(cell: str) -> str:
    """A spreadsheet may have written the number 17 as 17.0."""
    whole = cell.removesuffix(".0")
    return whole if whole.isascii() and whole.isdecimal() else short_text(cell)


_CODE = Number(0, 2**36, whole=True)  # a 5G cell identity has 36 bits

CELL_ID = Column("cell_id", _name, ("cell",), required=True)
LAC = Column("lac", _CODE, ("tac",))
CI = Column("ci", _CODE)
CARRIER = Column("carrier", _name, ("operator",))
RADIO = Column("radio", short_text)
FOOTPRINT = Column("footprint", str, ("wkt", "geometry", "geom"))

POWER = Column("power_w", Number(0.001, 100_000))
FREQUENCY = Column("frequency_mhz", Number(30, 100_000))
AZIMUTH = Column("azimuth", Number(-360, 360), ("azimuth_deg",))
HEIGHT = Column("height_m", Number(1, 1000))
GAIN = Column("gain_dbi", Number(-20, 40))
TILT = Column("tilt", Number(-30, 90), ("tilt_deg", "downtilt"))
ENVIRONMENT = Column("environment", _environment)
THRESHOLD = Column("threshold_dbm", Number(-150, 0))
FIGURES = (POWER, FREQUENCY, AZIMUTH, HEIGHT, GAIN, TILT, ENVIRONMENT, THRESHOLD)

# OpenCelliD's. "area" is read as text, since in other files it is the name of a place.
_MCC = Column("mcc", Number(0, 999, whole=True))
_NET = Column("net", _CODE, ("mnc",))
_AREA = Column("area", _name)

COLUMNS: tuple[Column[Any], ...] = (
    *(CELL_ID, LATITUDE, LONGITUDE, LAC, CI, CARRIER, RADIO, FOOTPRINT),
    *FIGURES,
    *(_MCC, _NET, _AREA),
)


def cell_of(row: Row) -> Cell:
    name, lac, ci, carrier = row[CELL_ID], row.get(LAC), row.get(CI), row.get(CARRIER)
    country, net = row.get(_MCC), row.get(_NET)
    if country is not None and net is not None:
        carrier = carrier or f"{country}-{net}"
        area = row.get(_AREA) or ""
        if lac is None and ci is None and area.isdecimal() and name.isdecimal():
            # OpenCelliD's cell numbers repeat from area to area.
            name, lac, ci = f"{country}-{net}-{area}-{name}", int(area), int(name)
    return Cell(
        name,
        None if lac is None else int(lac),
        None if ci is None else int(ci),
        sys.intern(carrier or ""),
        sys.intern((row.get(RADIO) or "").upper()),
    )
