"""Reads a drill sheet: a row a device, or a row with no model and channel for a control community."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from broker.scoring.catalogue import Model, model_named
from broker.scoring.drill import NEVER, Community, Observation
from broker.tables.columns import COMMUNITY, Column
from broker.tables.numbers import Number
from broker.tables.positions import LATITUDE as _LATITUDE
from broker.tables.positions import LONGITUDE as _LONGITUDE
from broker.tables.positions import Position, km_between
from broker.tables.reader import MAX_ROWS, Row, Table, open_table
from broker.tables.values import quoted, short_text, text, yes_or_no


@dataclass(frozen=True)
class _Minutes(Number):
    """Also reads `never`, since an empty cell says only that nobody looked."""

    def __call__(self, cell: str) -> float:
        return NEVER if cell.casefold() == "never" else super().__call__(cell)


MODEL = Column("model", short_text, ("device model",), required=True, may_be_empty=True)
CHANNEL = Column("channel", short_text, required=True, may_be_empty=True)
RECEIVED = Column("received", yes_or_no, required=True, may_be_empty=True)
MINUTES = Column("minutes", _Minutes(0), ("mins",), required=True, may_be_empty=True)
SIGNAL_BARS = Column("signal_bars", Number(0, 10), ("bars",))
ACKNOWLEDGED = Column("acknowledged", _Minutes(0), ("ack minutes", "acknowledged minutes"))
NETWORK = Column("network", short_text)
FAILURE = Column("failure", text, ("why", "reason"))
DEVICE = Column("device", text)
POPULATION = Column("population", Number(0, 2_000_000_000, whole=True), ("pop",))
ALLY = Column("ally", short_text)
LATITUDE = Column("latitude", _LATITUDE.parse, _LATITUDE.aliases)
LONGITUDE = Column("longitude", _LONGITUDE.parse, _LONGITUDE.aliases)

COLUMNS: tuple[Column[Any], ...] = (
    *(COMMUNITY, MODEL, CHANNEL, RECEIVED, MINUTES, SIGNAL_BARS, ACKNOWLEDGED, NETWORK, FAILURE, DEVICE),
    *(POPULATION, ALLY, LATITUDE, LONGITUDE),
)
_FIGURES: tuple[Column[Any], ...] = (RECEIVED, MINUTES, ACKNOWLEDGED, SIGNAL_BARS)


@dataclass(frozen=True)
class Sheet:
    communities: list[Community]
    observations: list[Observation]  # in row order
    notes: list[str]  # on how the file was read, for whoever gave it


@dataclass(slots=True)
class _Place:
    """The rows of one community."""

    key: str
    position: Position | None
    rows: list[Row] = field(default_factory=list)


def read_sheet(
    path: Path, catalogue: Mapping[str, Model], *, encoding: str | None = None, max_rows: int = MAX_ROWS
) -> Sheet:
    """Raises InputError with every problem and its row. Namesakes are told apart by position."""
    with open_table(path, COLUMNS, encoding=encoding, max_rows=max_rows) as table:
        reading = _Reading(table, path.name, catalogue)
        rows = list(table)
        for row in rows:
            reading.locate(row)
        observations = [found for row in rows if (found := reading.observation(row))]
        table.raise_problems()  # first, or an ally whose row was refused would seem to be missing
        communities = [
            reading.community(place) for named in reading.places.values() for place in named.values()
        ]
    return Sheet(communities, observations, table.notes)


def _position(row: Row) -> Position | None:
    latitude, longitude = row.get(LATITUDE), row.get(LONGITUDE)
    return None if latitude is None or longitude is None else (round(latitude, 4), round(longitude, 4))


class _Reading:
    def __init__(self, table: Table, file: str, catalogue: Mapping[str, Model]) -> None:
        self.places: dict[str, dict[Position | None, _Place]] = defaultdict(dict)
        self._table = table
        self._file = file
        self._catalogue = catalogue
        # `SMS` and `sms` are one channel, and `Mobile` is the catalogue's `mobile`.
        self._channels: dict[str, str] = {}
        self._networks = {m.network.casefold(): m.network for m in catalogue.values() if m.network}

    def locate(self, row: Row) -> None:
        if position := _position(row):
            self.places[row[COMMUNITY].casefold()].setdefault(position, _Place(str(row.number), position))

    def observation(self, row: Row) -> Observation | None:
        """Files the row under its community. A control community's row is no observation."""
        place = self._place_of(row)
        name, channel, network = row.get(MODEL), row.get(CHANNEL), row.get(NETWORK)
        if not (name and channel):
            if name or channel:
                empty = "channel" if name else "model"
                self._table.refuse(
                    row.number, f"{empty} is empty; only a control community has neither model nor channel"
                )
            return None
        try:
            model = model_named(name, self._catalogue)
        except ValueError as error:
            self._table.refuse(row.number, str(error))
            return None
        source = self._source(row)
        return Observation(
            place.key,
            model,
            self._channels.setdefault(channel.casefold(), channel),
            row.get(RECEIVED),
            row.get(MINUTES),
            row.get(ACKNOWLEDGED),
            row.get(SIGNAL_BARS),
            network and self._networks.setdefault(network.casefold(), network),
            row.get(FAILURE) or "",
            row.get(DEVICE) or "",
            {column.name: source for column in _FIGURES if column in row.values},
        )

    def community(self, place: _Place) -> Community:
        first = place.rows[0]
        bare = [row for row in place.rows if MODEL not in row.values]
        if bare and len(place.rows) > 1:
            other = next(row for row in place.rows if row is not bare[-1])
            self._table.refuse(
                bare[-1].number,
                f"with no model and channel {quoted(first[COMMUNITY])} is a control community, but it is "
                f"also in row {other.number}; if they are namesakes, give each a latitude and longitude",
            )
        elif bare and ALLY not in first.values:  # A footer looks just like this.
            self._table.note(
                first.number,
                f"{quoted(first[COMMUNITY])} is counted as a community with no device and no ally",
            )
        control = first if bare else Row(first.number, {})
        figures = {"received": RECEIVED, "activated": MINUTES, "acknowledged": ACKNOWLEDGED}
        population = self._agreed(place, POPULATION)
        return Community(
            place.key,
            first[COMMUNITY],
            int(population[POPULATION]) if population else None,
            self._ally(place),
            control.get(ACKNOWLEDGED),
            control.get(MINUTES),
            control.get(RECEIVED),
            "{}, {}".format(*place.position) if place.position else "",
            {name: self._source(first) for name, column in figures.items() if column in control.values},
        )

    def _source(self, row: Row) -> str:
        return f"{self._file} row {row.number}"

    def _place_of(self, row: Row) -> _Place:
        named, position = self.places[row[COMMUNITY].casefold()], _position(row)
        if not named:
            named[None] = _Place(str(row.number), None)
        if position is None and len(named) > 1:
            self._table.refuse(
                row.number,
                f"{len(named)} communities are called {quoted(row[COMMUNITY])}; "
                "give this row's latitude and longitude",
            )
        place = named.get(position) or next(iter(named.values()))
        place.rows.append(row)
        return place

    def _agreed(self, place: _Place, column: Column[Any]) -> Row | None:
        """The first of the community's rows to fill the column, which the others must not contradict."""
        filled = [row for row in place.rows if column in row.values]
        for row in filled[1:]:
            if str(row[column]).casefold() != str(filled[0][column]).casefold():
                self._table.refuse(
                    row.number,
                    f"{column.name} differs from that of {quoted(row[COMMUNITY])} in row {filled[0].number}; "
                    "if they are namesakes, give each a latitude and longitude",
                )
        return filled[0] if filled else None

    def _ally(self, place: _Place) -> str | None:
        """Of namesakes, the nearest."""
        row = self._agreed(place, ALLY)
        if row is None:
            return None
        named = [other for other in self.places.get(row[ALLY].casefold(), {}).values() if other is not place]
        here = place.position
        if not named:
            self._table.note(row.number, f"the ally {quoted(row[ALLY])} has no row of its own, so is ignored")
        elif len(named) == 1:
            return named[0].key
        elif here:
            return min(named, key=lambda other: km_between(here, other.position or here)).key
        else:
            self._table.refuse(
                row.number,
                f"{len(named)} communities are called {quoted(row[ALLY])}; "
                "give this row's latitude and longitude, and the nearest is taken as its ally",
            )
        return None
