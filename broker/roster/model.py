"""A roster as values, whether it came from a file or from the store."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from broker.store.roster.roster import fold
from broker.tables.positions import Position
from broker.tables.reader import placed

Place = tuple[str, float, float]  # what makes a community: its folded name and its position
Geocodes = frozenset[tuple[str, str]]  # each a scheme and a code

_DECIMALS = 6  # 0.1 m, so that a spreadsheet's rounding does not make a second community


def place_of(name: str, latitude: float, longitude: float) -> Place:
    return fold(name), round(latitude, _DECIMALS), round(longitude, _DECIMALS)


@dataclass(slots=True)
class Device:
    """None is a blank cell."""

    channel: str
    address: str
    guardian: str | None = None
    language: str | None = None
    model: str | None = None
    step: int | None = None
    signal_bars: float | None = None
    row: int | None = None  # in the file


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
