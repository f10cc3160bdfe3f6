"""The demo's 32 communities. The places are real; their people, devices and numbers are made up."""

import random
from dataclasses import dataclass, field

# From the north-east round to the west, so that each is the ally of its neighbour in the list.
_PLACES = (
    ("Nilaveli", 8.69, 81.19, "ta"),
    ("Kinniya", 8.50, 81.18, "ta"),
    ("Mutur", 8.45, 81.27, "ta"),
    ("Vakarai", 8.13, 81.43, "ta"),
    ("Kalkudah", 7.92, 81.56, "ta"),
    ("Eravur", 7.78, 81.60, "ta"),
    ("Kattankudy", 7.68, 81.73, "ta"),
    ("Kaluwanchikudy", 7.52, 81.79, "ta"),
    ("Kalmunai", 7.41, 81.83, "ta"),
    ("Karaitivu", 7.38, 81.84, "ta"),
    ("Nintavur", 7.35, 81.85, "ta"),
    ("Akkaraipattu", 7.22, 81.85, "ta"),
    ("Thirukkovil", 7.12, 81.85, "ta"),
    ("Komari", 6.99, 81.86, "ta"),
    ("Arugam Bay", 6.84, 81.83, "en"),
    ("Panama", 6.76, 81.81, "si"),
    ("Kirinda", 6.22, 81.33, "si"),
    ("Hambantota", 6.12, 81.12, "si"),
    ("Kalametiya", 6.08, 80.93, "si"),
    ("Tangalle", 6.02, 80.79, "si"),
    ("Dickwella", 5.97, 80.69, "si"),
    ("Dondra", 5.93, 80.59, "si"),
    ("Mirissa", 5.95, 80.46, "si"),
    ("Weligama", 5.97, 80.43, "si"),
    ("Ahangama", 5.97, 80.36, "si"),
    ("Unawatuna", 6.01, 80.25, "en"),
    ("Hikkaduwa", 6.14, 80.10, "si"),
    ("Peraliya", 6.17, 80.09, "si"),
    ("Ambalangoda", 6.24, 80.05, "si"),
    ("Kosgoda", 6.33, 80.03, "si"),
    ("Beruwala", 6.48, 79.98, "si"),
    ("Payagala", 6.53, 79.98, "si"),
)
_ROLES = ("Village officer", "Head teacher", "Harbour master", "Midwife", "Shopkeeper")

# What each community has, in turn: the channel and escalation step of each device. These are the
# combinations of the HazInfo trial, with its control villages, which have nothing but an ally.
_KITS = (
    (("satellite", 0), ("sms", 0)),
    (("satellite", 0), ("voice", 0)),
    (("satellite", 0), ("siren", 0)),
    (("sms", 0), ("sms", 1)),
    (("vsat", 0), ("voice", 1)),
    (("sms", 0), ("siren", 1)),
    (("terminal", 0), ("sms", 1)),
    (),
)
_FAILING, _SILENT, _SLOW = 0.15, 0.12, 0.15  # shares of devices and of guardians


@dataclass
class Device:
    """A device with its guardian, and their fate on the day."""

    community: "Community"
    number: int  # unique in the demo
    channel: str
    step: int
    guardian: str
    signal_bars: int
    works: bool
    notices_after: float | None  # seconds; None for a guardian who never does
    starts_plan_after: float  # further seconds
    address: str = ""

    @property
    def slug(self) -> str:
        return self.community.name.lower().replace(" ", "-")


@dataclass
class Community:
    name: str
    latitude: float
    longitude: float
    language: str
    ally: str
    population: int
    devices: list[Device] = field(default_factory=list)


def make_coast(seed: int) -> list[Community]:
    chance = random.Random(seed)
    coast = []
    for index, (name, latitude, longitude, language) in enumerate(_PLACES):
        ally, population = _PLACES[index ^ 1][0], 600 + index * 370 % 2400
        community = Community(name, latitude, longitude, language, ally, population)
        for place, (channel, step) in enumerate(_KITS[index % len(_KITS)]):
            habit = chance.random()
            delay = chance.uniform(140, 260) if habit < _SILENT + _SLOW else chance.uniform(15, 90)
            community.devices.append(
                Device(
                    community,
                    number=10 * index + place,
                    channel=channel,
                    step=step,
                    guardian=_ROLES[(index + place) % len(_ROLES)],
                    signal_bars=chance.randint(2, 5),
                    works=chance.random() >= _FAILING,
                    notices_after=None if habit < _SILENT else delay,
                    starts_plan_after=chance.uniform(30, 150),
                )
            )
        coast.append(community)
    return coast
