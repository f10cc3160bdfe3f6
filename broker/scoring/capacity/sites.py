"""Radio sites, read from a table and graded against a target."""

import math
from dataclasses import dataclass
from pathlib import Path

from broker.scoring.capacity import erlang
from broker.scoring.capacity.erlang import HOUR, Target
from broker.tables.columns import Column
from broker.tables.numbers import Number
from broker.tables.reader import open_table
from broker.tables.totals import is_total_label
from broker.tables.values import quoted, short_text

MOST_CHANNELS = 1_000_000

SITE = Column("site", short_text, ("site name", "site id", "site number", "tower"), required=True)
CHANNELS = Column(
    "channels", Number(1, MOST_CHANNELS, whole=True), ("voice channels", "lines", "trunks"), required=True
)
_AIR_SECONDS = Column(
    "air_seconds", Number(0, MOST_CHANNELS * HOUR), ("air time seconds", "busy hour seconds"), required=True
)


@dataclass(frozen=True)
class Site:
    name: str
    channels: int
    air_seconds: float  # in its busy hour

    @property
    def erlangs(self) -> float:
        return self.air_seconds / HOUR


@dataclass(frozen=True)
class Grade:
    """Waits are in call lengths, and None where the queue grows without end."""

    site: str
    channels: int
    erlangs: float
    utilization: float
    wait_probability: float
    late_probability: float
    meets_target: bool
    channels_needed: int
    mean_wait: float | None
    queued_wait: float | None


def finite(value: float) -> float | None:
    """JSON has no infinity."""
    return value if math.isfinite(value) else None


def grade(site: Site, target: Target) -> Grade:
    load = (site.channels, site.erlangs)
    return Grade(
        site.name,
        *load,
        utilization=site.erlangs / site.channels,
        wait_probability=erlang.wait_probability(*load),
        late_probability=erlang.late_probability(*load, target.wait),
        meets_target=erlang.meets(*load, target),
        channels_needed=erlang.channels_needed(site.erlangs, target),
        mean_wait=finite(erlang.mean_wait(*load)),
        queued_wait=finite(erlang.queued_wait(*load)),
    )


def _is_total(name: str, channels: float, above: list[Site]) -> bool:
    return is_total_label(name) and channels == sum(site.channels for site in above)


def read_sites(path: Path, encoding: str | None = None) -> tuple[list[Site], list[str]]:
    """The sites, and notes for the user."""
    sites: list[Site] = []
    first_rows: dict[str, int] = {}
    with open_table(path, (SITE, CHANNELS, _AIR_SECONDS), encoding=encoding) as table:
        for row in table:
            if sites and _is_total(row[SITE], row[CHANNELS], sites):
                table.note(row.number, "passed over as the total of the rows above")
                continue
            if (first := first_rows.setdefault(row[SITE], row.number)) != row.number:
                table.note(row.number, f"the site {quoted(row[SITE])} is also in row {first}; both are kept")
            sites.append(Site(row[SITE], int(row[CHANNELS]), row[_AIR_SECONDS]))
    return sites, table.notes
