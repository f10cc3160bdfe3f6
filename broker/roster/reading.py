"""Reads a roster file and checks it against the settings. Nothing here touches the store."""

import re
import unicodedata
from pathlib import Path
from typing import IO, Any

from broker.errors import suggest
from broker.files import opened
from broker.languages import best_language, primary
from broker.roster import columns
from broker.roster.model import Community, Device, Place, Roster, place_of, share_languages
from broker.roster.swapped import swapped_for_country
from broker.scoring.catalogue import load_catalogue
from broker.settings import Settings
from broker.store.roster.areas import fold_geocode
from broker.store.roster.roster import fold
from broker.tables.columns import COMMUNITY, Column
from broker.tables.positions import LATITUDE, LONGITUDE, swaps
from broker.tables.reader import Row, Table
from broker.tables.totals import is_total_label

_Columns = tuple[Column[Any], ...]

_OF_COMMUNITY: _Columns = (columns.GEOCODES, columns.POPULATION, columns.ALLY, columns.SAFE_PLACE)
_OF_DEVICE: _Columns = tuple(columns.OF_DEVICE.values())
_ROUNDED = re.compile(r"[1-9]\d{2,}0{6}")  # 9.47E+10 once the file has been opened and saved again


def read_roster(path: Path, settings: Settings, *, encoding: str | None = None) -> Roster:
    """Raises InputError with every problem found."""
    with opened(path) as stream:
        return read_roster_stream(stream, str(path), settings, encoding=encoding)


def read_roster_stream(
    stream: IO[bytes], name: str, settings: Settings, *, encoding: str | None = None
) -> Roster:
    """As `read_roster`. `name` is only for messages."""
    hub, most = settings.hub, settings.limits.table_rows
    table = Table(stream, name, columns.COLUMNS, encoding=encoding, max_rows=most, languages=hub.languages)
    reading = _Reading(table, settings)
    for row in table:
        reading.add(row)
    communities = list(reading.communities.values())
    positions = [community.position for community in communities]
    for swap in swaps(positions):
        (table.refuse if swap.certain else table.note)(communities[swap.index].row, swap.reason)
    table.raise_problems()
    if hub.country and (swapped := swapped_for_country(positions, hub.country)):
        reason, certain = swapped
        (table.refuse if certain else table.note)(None, reason)
        table.raise_problems()
    for community in communities:
        share_languages(community.devices.values())
    return Roster(table.name, communities, table.notes)


class _Reading:
    def __init__(self, table: Table, settings: Settings) -> None:
        self.communities: dict[Place, Community] = {}
        self._table = table
        self._settings = settings
        self._models = {fold(name): name for name in load_catalogue(settings.hub.catalogue)}
        self._first_rows: dict[tuple[int, str], int] = {}  # by a thing's own first row, and a column
        self._noted: set[str] = set()

    def add(self, row: Row) -> None:
        name, latitude, longitude = row[COMMUNITY], row[LATITUDE], row[LONGITUDE]
        place = place_of(name, latitude, longitude)
        community = self.communities.get(place)
        if community is None:
            community = self.communities[place] = Community(name, latitude, longitude, row=row.number)
            if latitude == longitude == 0:
                self._table.note(row.number, f'"{name}" is at 0, 0, which is open sea')
        facts = {column.name: row.get(column) for column in _OF_COMMUNITY}
        self._fill(community, facts, row.number, f'"{name}"')
        if columns.CHANNEL in row.values or columns.ADDRESS in row.values:
            self._add_device(community, row)
        elif is_total_label(name):
            self._table.note(row.number, f'"{name}" is taken as a community; delete the row if it is a total')
        elif given := [column.name for column in _OF_DEVICE if column in row.values]:
            self._note_once(row.number, f"ignored {', '.join(given)} where there is no channel or address")

    def _add_device(self, community: Community, row: Row) -> None:
        try:
            key = self._channel_and_address(row)
        except ValueError as error:
            self._table.refuse(row.number, str(error))
            return
        what = " ".join(key)
        if key[1].startswith("+") and _ROUNDED.fullmatch(row[columns.ADDRESS]):
            self._table.note(
                row.number, f"{what} ends in so many zeros that a spreadsheet may have rounded it"
            )
        device = community.devices.get(key)
        if device is None:
            device = community.devices[key] = Device(*key, row=row.number)
        else:
            self._table.note(row.number, f"{what} repeats row {device.row}, and counts once")
        facts = {column.name: row.get(column) for column in _OF_DEVICE}
        facts |= {"language": self._language(row), "model": self._model(row)}
        self._fill(device, facts, row.number, what)

    def _channel_and_address(self, row: Row) -> tuple[str, str]:
        name, address = row.get(columns.CHANNEL), row.get(columns.ADDRESS)
        if name is None or address is None:
            empty = "channel" if name is None else "address"
            raise ValueError(f"{empty} is empty; only a control community has neither channel nor address")
        channels = self._settings.channels
        channel = channels.get(unicodedata.normalize("NFKC", name).lower())
        if channel is None:
            raise ValueError(f'channel "{name}" is not in the settings; {suggest(name.lower(), channels)}')
        return channel.name, channel.adapter.check_address(address, self._settings.hub.country)

    def _language(self, row: Row) -> str | None:
        tag: str | None = row.get(columns.OF_DEVICE["language"])
        hub = self._settings.hub
        if tag is None or tag in hub.languages:
            return tag
        if best_language(hub.languages, [tag]) is None:
            self._note_once(row.number, f'language "{tag}" is not among hub.languages')
        # The hub's own country goes without saying, so that si-LK and si are one language there.
        return primary(tag) if tag == f"{primary(tag)}-{hub.country}" else tag

    def _model(self, row: Row) -> str | None:
        model: str | None = row.get(columns.OF_DEVICE["model"])
        if model is None:
            return None
        if fold(model) not in self._models:
            hint = suggest(model, self._models.values())
            self._note_once(row.number, f'model "{model}" is not in the catalogue, so it has no G; {hint}')
        return self._models.get(fold(model), model)

    def _fill(self, thing: Community | Device, facts: dict[str, Any], number: int, what: str) -> None:
        """A blank cell says nothing; two cells that say different things are a problem."""
        own_row = thing.row or number
        for name, value in facts.items():
            if value is None:
                continue
            earlier = getattr(thing, name)
            if earlier is None:
                setattr(thing, name, value)
                if number != own_row:
                    self._first_rows[own_row, name] = number
            elif earlier != value and _meaning(earlier) != _meaning(value):
                first = self._first_rows.get((own_row, name), own_row)
                self._table.refuse(
                    number, f"{what} has {name} {_shown(value)} here but {_shown(earlier)} in row {first}"
                )

    def _note_once(self, number: int, remark: str) -> None:
        if remark not in self._noted:
            self._noted.add(remark)
            self._table.note(number, remark)


def _meaning(value: object) -> object:
    if isinstance(value, frozenset):
        return {fold_geocode(*geocode) for geocode in value}
    return fold(value) if isinstance(value, str) else value


def _shown(value: object) -> str:
    return f'"{columns.write_geocodes(value) if isinstance(value, frozenset) else value}"'
