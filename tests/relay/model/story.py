"""Describes a story: what issuers say, and what befalls the hub, its gateway and its roster.

Every area and `<info>` carries a label that says what it means, so the oracle needs no geometry and no CAP.
"""

from dataclasses import dataclass

# Matara joins the roster during some stories. Kandy has no district code, and nobody lives at sea.
VILLAGES = ("Kalmunai", "Panama", "Tangalle", "Kandy", "Matara")
CODED = ("Kalmunai", "Panama", "Tangalle", "Matara")
SEA = "Sea"
ALLIES = {"Kalmunai": "Panama"}
SEVERITIES = ("Minor", "Moderate", "Severe", "Extreme")


@dataclass(frozen=True)
class Phone:
    address: str
    village: str
    step: int = 0


FIRST_PHONES = (
    Phone("kalmunai", "Kalmunai"),
    Phone("kalmunai-next", "Kalmunai", step=1),
    Phone("panama", "Panama"),
    Phone("tangalle", "Tangalle"),
    Phone("kandy", "Kandy"),
)
LATER_PHONES = (Phone("matara", "Matara"), Phone("tangalle-new", "Tangalle"))
PHONES = {phone.address: phone for phone in FIRST_PHONES + LATER_PHONES}


class Where:
    """Holds an `<info>`'s area as pairs of a form and a name. With none, the area is absent.

    A `circle` is around a village, an `edge` is a shape that stops just short of it, and a `district` is its
    code. A `zone` is a code in a scheme that the hub does not know.
    """

    def __init__(self, *pieces):
        self.pieces = frozenset(pieces)
        self.inside = frozenset(name for form, name in pieces if form != "zone")
        self.by_margin = frozenset(name for form, name in pieces if form == "edge")
        self.unplaced = any(form == "zone" for form, _ in pieces)
        self.placed = bool(pieces) and not self.unplaced
        self._by_code = any(form == "district" for form, _ in pieces)

    def holds(self, village, with_margin):
        return village in self.inside and (with_margin or village not in self.by_margin)

    def shows_outside(self, village):
        """A district's code may or may not be taken to leave out a village that has none."""
        return self.placed and village not in self.inside and (village in CODED or not self._by_code)

    def __repr__(self):
        return "+".join(f"{form}:{name}" for form, name in sorted(self.pieces)) or "no area"


@dataclass(frozen=True)
class Part:
    """Describes one `<info>`.

    Its `kind` is `warning`, `news`, or one of the three forms of all-clear: `all_clear` by its responseType,
    `unlikely` by its certainty, and `over`, which is one only if its event is the warning's own.
    """

    kind: str
    where: Where
    event: str
    severity: str = "Minor"
    response: str | None = None
    instruction: str = "Stay tuned."

    @property
    def mild(self):
        return self.severity == "Minor" and self.response in (None, "Monitor")

    def is_new_after(self, other):
        """Says whether rule 16 asks for a new answer to this from someone who answered the other."""
        return (
            SEVERITIES.index(self.severity) > SEVERITIES.index(other.severity)
            or (self.event, self.response) != (other.event, other.response)
            or (self.severity in ("Severe", "Extreme") and self.instruction != other.instruction)
        )

    def __repr__(self):
        advice = f" {self.severity} {self.response} {self.instruction!r}" if self.kind == "warning" else ""
        return f"{self.kind}({self.event}{advice} @ {self.where})"


class Said:
    """Describes one CAP message. Times are seconds from the story's start, and `sent` only gives an order."""

    def __init__(
        self, name, type, parts, sent, expires, names=(), sender="agency", real=True, impostor=False
    ):
        self.name, self.type, self.parts, self.sent, self.expires = name, type, tuple(parts), sent, expires
        self.sender, self.real, self.impostor = sender, real, impostor
        self.names = tuple(names)
        # An impostor has another sender or status than what it names, so it follows up nothing.
        self.follows = () if impostor else self.names
        self.roots = frozenset().union(*(said.roots for said in self.follows)) or frozenset([name])
        self.warnings = () if type == "Cancel" else tuple(p for p in self.parts if p.kind == "warning")
        self.inside = frozenset().union(*(part.where.inside for part in self.warnings))

    def __repr__(self):
        return self.name

    def describe(self):
        names = f" of {list(self.names)}" if self.names else ""
        what = f"{'' if self.real else 'drill '}{self.type}{names} by {self.sender}"
        return f"{self.name}: {what}, sent {self.sent}, expires {self.expires}: {list(self.parts)}"


@dataclass(frozen=True)
class Step:
    """Names a method of `Player`, and gives its arguments."""

    action: str
    arguments: tuple = ()

    def __repr__(self):
        return " ".join(
            [self.action, *(a.describe() if isinstance(a, Said) else str(a) for a in self.arguments)]
        )


@dataclass(frozen=True)
class Story:
    seed: int
    steps: tuple[Step, ...]
    dead: dict[str, str]  # the phones that never work, and how each attempt on them ends
