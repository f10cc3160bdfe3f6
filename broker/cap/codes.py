"""Every finding that reading can make, how grave it is, and the list that gathers them."""

from operator import attrgetter

from broker.cap.findings import Finding, Level

MOST_OF_ONE_CODE = 20

# The message cannot be used.
REFUSALS = frozenset(
    {
        "too-large",
        "too-many-points",
        "not-xml",
        "doctype",
        "not-cap",
        "unusable-element",
        "conflicting-elements",
    }
)
# The schema or a rule of the standard is broken: worked around, or refused when strict.
BREACHES = frozenset(
    {
        "wrong-encoding",
        "space-before-declaration",
        "unknown-element",
        "misnamed-element",
        "element-order",
        "repeated-element",
        "missing-element",
        "unexpected-attribute",
        "stray-text",
        "markup-in-text",
        "misspelt-value",
        "unreadable-value",
        "newer-than-version",
        "barred-character",
        "time-format",
        "time-without-offset",
        "unreadable-time",
        "reference-format",
        "unreadable-reference",
        "self-reference",
        "no-references",
        "no-addresses",
        "unpaired-quote",
        "ceiling-without-altitude",
        "shape-format",
        "open-ring",
        "self-crossing-ring",
        "swapped-coordinates",
        "longitude-past-180",
        "dropped-shape",
        "schema",
    }
)
# Allowed by the standard, but likely to be a mistake or to lose something.
RISKS = frozenset(
    {"far-future", "expires-before-sent", "no-event", "tangled-ring", "undated-reference", "password"}
)
# Harmless.
REMARKS = frozenset(
    {
        "older-version",
        "empty-element",
        "outer-space",
        "utc-sign",
        "older-format",
        "reused-identifier",
        "zero-radius",
        "crosses-180",
    }
)

_LENIENT = (
    dict.fromkeys(REFUSALS, Level.ERROR)
    | dict.fromkeys(BREACHES | RISKS, Level.WARNING)
    | dict.fromkeys(REMARKS, Level.INFO)
)
_STRICT = _LENIENT | dict.fromkeys(BREACHES, Level.ERROR)


class RefusalError(Exception):
    """Reading cannot go on. The arguments are a finding's code, line and message."""


class Findings:
    """The findings on one message: the first few of each code, and a count of the rest."""

    def __init__(self, strict: bool) -> None:
        self.refused = False
        self.total = 0
        self._levels = _STRICT if strict else _LENIENT
        self._kept: list[Finding] = []
        self._counts: dict[str, int] = {}

    def add(self, code: str, line: int | None, message: str) -> None:
        self.total += 1
        count = self._counts[code] = self._counts.get(code, 0) + 1
        if count <= MOST_OF_ONE_CODE:
            level = self._levels[code]
            self.refused |= level is Level.ERROR
            self._kept.append(Finding(level, code, line or 1, message))

    def in_order(self) -> tuple[Finding, ...]:
        found = sorted(self._kept, key=attrgetter("line"))
        for code, count in self._counts.items():
            if count > MOST_OF_ONE_CODE:
                at = max(index for index, finding in enumerate(found) if finding.code == code)
                last = found[at]
                message = f"{last.message} ({count - MOST_OF_ONE_CODE:,} more of this kind are not listed)"
                found[at] = Finding(last.level, code, last.line, message)
        return tuple(found)


def quoted(text: str) -> str:
    """The issuer's text, short and on one line, for a message."""
    return '"' + " ".join(text[:60].split()) + ('..."' if len(text) > 60 else '"')
