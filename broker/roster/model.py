"""A roster as values, whether it came from a file or from the store."""

from collections.abc import Iterable
from dataclasses import dataclass, field, make_dataclass
from typing import TYPE_CHECKING, Any

from broker.store.roster.roster import fold
from broker.store.tables.roster import DEVICE_COLUMNS, DeviceRow
from broker.tables.positions import Position
from broker.tables.reader import placed

Place = tuple[str, float, float]  # what makes a community: its folded name and its position
Geocodes = frozenset[tuple[str, str]]  # each a scheme and a code

_DECIMALS = 6  # 0.1 m, so that a spreadsheet's rounding does not make a second community


def place_of(name: str, latitude: float, longitude: float) -> Place:
    return fold(name), round(latitude, _DECIMALS), round(longitude, _DECIMALS)


if TYPE_CHECKING:

    @dataclass
    class Device:
        """Tells mypy of the fields that code reads by name."""

        channel: str
        address: str
        guardian: str | None = None
        language: str | None = None
        row: int | None = None

else:
    # It has a field for each of `DEVICE_COLUMNS`, where None is a blank cell. `row` is its row in the file.
    Device = make_dataclass(
        "Device",
        [("channel", str), ("address", str), *((name, Any, None) for name in (*DEVICE_COLUMNS, "row"))],
        namespace={"__module__": __name__},
        slots=True,
    )


def stored_device(row: DeviceRow) -> Device:
    return Device(row.channel, row.address, **facts_of(row))


def facts_of(device: Device | DeviceRow) -> dict[str, Any]:
    """Gives the value of each column that people fill in."""
    return {name: getattr(device, name) for name in DEVICE_COLUMNS}


def fill_blanks(device: Device) -> None:
    """Gives each blank column the value that is stored for a blank."""
    for name, column in DEVICE_COLUMNS.items():
        if getattr(device, name) is None:
            setattr(device, name, column.blank)


@dataclass(slots=True, eq=False)
class Community:
    """None is a blank cell."""

    name: str
    latitude: float
    longitude: float
    geocodes: Geocodes | None = None
    population: int | None = None
    ally: str | None = None  # a name
    devices: dict[tuple[str, str], Device] = field(default_factory=dict)  # by channel and address
    row: int | None = None  # its first in the file
    safe_place: str | None = None  # where its people go when they are told to evacuate

    @property
    def place(self) -> Place:
        return place_of(self.name, self.latitude, self.longitude)

    @property
    def position(self) -> Position:
        return self.latitude, self.longitude


@dataclass(frozen=True)
class Roster:
    source: str  # the file's name
    communities: list[Community]
    notes: list[str]

    def at(self, row: int | None, sentence: str) -> str:
        return placed(self.source, row, sentence)

    @property
    def device_count(self) -> int:
        return sum(len(community.devices) for community in self.communities)

    @property
    def guardian_count(self) -> int:
        """A guardian is a name within a community."""
        return sum(
            len({fold(device.guardian) for device in community.devices.values() if device.guardian})
            for community in self.communities
        )


def share_languages(devices: Iterable[Device]) -> None:
    """Give each of a community's devices that has no language the first that its guardian has."""
    held = [(fold(device.guardian), device) for device in devices if device.guardian]
    spoken = {guardian: device.language for guardian, device in reversed(held) if device.language}
    for guardian, device in held:
        device.language = device.language or spoken.get(guardian)
