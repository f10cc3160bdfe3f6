"""Hands what was observed of an incident, and of the drills before it, to the scoring."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from enum import StrEnum
from typing import Any

import sqlalchemy as sa

from broker.cap.model import Status
from broker.drills.facts import Subject
from broker.drills.observe import Basis, Observed, observe
from broker.errors import InputError
from broker.scoring.communities import score_devices
from broker.scoring.drill import NEVER, Community, Drill, Observation
from broker.scoring.groups import grouped
from broker.scoring.report.data import as_json
from broker.scoring.report.page import as_html
from broker.scoring.report.table import as_csv
from broker.scoring.result import assess
from broker.scoring.trends import benchmark_from
from broker.store.drills import drills

EARLIER = "earlier"  # in place of a benchmark

_EARLIER_DRILLS = 10
_NAMES_SHOWN = 20


class Format(StrEnum):
    HTML = "html"
    CSV = "csv"
    JSON = "json"


@dataclass(frozen=True)
class Asked:
    """T and E are the drill's own unless given. Any other incident needs T, and its E is 0."""

    hazard_duration: timedelta | None = None
    benchmark: timedelta | str | None = None  # or EARLIER
    title: str | None = None
    simulated: bool = False
    prices: Mapping[str, float] | None = None
    budget: float | None = None
    without: Sequence[str] = ()


def report(connection: sa.Connection, basis: Basis, alert_id: str, asked: Asked, form: Format) -> bytes:
    *earlier, drill = _drills(connection, basis, alert_id, asked, trend=True)
    connection.commit()  # reading is done, and SQLite cannot trim its log while a reader's view is open
    result = assess(
        drill,
        basis.catalogue,
        earlier=earlier,
        prices=asked.prices,
        budget=asked.budget,
        without=asked.without,
    )
    if form is Format.CSV:
        return as_csv(result).encode("utf-8-sig", errors="replace")
    written = (
        as_html(result) if form is Format.HTML else json.dumps(as_json(result), ensure_ascii=False) + "\n"
    )
    return written.encode(errors="replace")


def channel_scores(connection: sa.Connection, basis: Basis, alert_id: str, asked: Asked) -> dict[str, Any]:
    """R and G for each channel, as JSON, with notes on what the figures rest on."""
    drill = _drills(connection, basis, alert_id, asked, trend=False)[-1]
    devices = score_devices(drill)
    seen = drill.observations
    counts = {
        "Devices left out of R because nobody can tell what came of them": sum(d.r is None for d in devices),
        "Devices whose G leaves out the signal score because their bars were not measured": sum(
            bool(o.model and o.model.min_bars is not None and o.signal_bars is None) for o in seen
        ),
        "Devices left out of G because their model is not in the catalogue": sum(not o.model for o in seen),
    }
    return {
        "channels": [
            {
                "channel": name,
                "n": g.n,
                "unobserved": g.unobserved,
                "R": g.r and g.r.mean,
                "G": g.g and g.g.mean,
            }
            for name, g in sorted(grouped(devices, lambda device: device.observation.channel).items())
        ],
        "notes": [*drill.notes, *(f"{what}: {count}." for what, count in counts.items() if count)],
    }


def _drills(
    connection: sa.Connection, basis: Basis, alert_id: str, asked: Asked, *, trend: bool
) -> list[Drill]:
    """Oldest first, ending with the incident itself."""
    observed = observe(connection, basis, alert_id, asked.hazard_duration)
    found: list[Drill] = []
    if trend or _benchmark(observed, asked.benchmark) == EARLIER:
        runs = drills.closed_before(connection, observed.first.id, _EARLIER_DRILLS)
        for run in sorted(runs, key=lambda run: run.alert_id or 0):
            if run.alert and run.incident_id != observed.first.incident_id:
                other = observe(connection, basis, run.alert)
                if other.communities:
                    found.append(_drill(other, basis, Asked(simulated=asked.simulated), found))
    return [*found, _drill(observed, basis, asked, found)]


def _benchmark(observed: Observed, given: timedelta | str | None) -> timedelta | str:
    if given is not None or observed.run is None:
        return given or timedelta()
    seconds = observed.run.benchmark_seconds
    return EARLIER if seconds is None else timedelta(seconds=seconds)


def _drill(observed: Observed, basis: Basis, asked: Asked, earlier: Sequence[Drill]) -> Drill:
    if not observed.hazard_duration:
        raise InputError("hazard_duration is needed, and must be more than zero; such as 90m.")
    notes = _notes(observed)
    benchmark = _benchmark(observed, asked.benchmark)
    if isinstance(benchmark, str):
        estimate = benchmark_from(earlier)
        notes.append(
            "E is 0, since no earlier drill had a plan start in time."
            if estimate is None
            else f"E is the median time to start the plan in earlier drills: {len(earlier)}."
        )
        benchmark = estimate or timedelta()
    first, communities = observed.first, observed.communities
    return Drill(
        asked.title or (observed.run.name if observed.run else first.event or first.identifier),
        observed.hazard_duration,
        [_community(known.whole, observed) for known in communities.values()],
        [_observation(subject, basis) for known in communities.values() for subject in known.devices],
        benchmark,
        first.received_at,
        simulated=asked.simulated,
        real=first.status == Status.ACTUAL,
        notes=notes,
    )


def _notes(observed: Observed) -> list[str]:
    notes = []
    if count := len(observed.timed_to_acknowledgment):
        notes.append(
            "Communities that did not report their plan's start, "
            f"and are timed to their acknowledgment: {count}."
        )
    if names := observed.suspended:
        listed = ", ".join(names[:_NAMES_SHOWN])
        more = f" and {len(names) - _NAMES_SHOWN} more" * (len(names) > _NAMES_SHOWN)
        notes.append(f"Left out, because a real warning suspended the drill there: {listed}{more}.")
    if observed.still_open:
        notes.append("The hazard's duration has not run out, so R may still rise.")
    return notes


def _sources(subject: Subject) -> dict[str, str]:
    return {name: fact.source for name, fact in subject.facts.items()}


def _community(whole: Subject, observed: Observed) -> Community:
    row, sources = whole.community, _sources(whole)
    sources["activated"] = sources.pop("minutes")
    acknowledged = whole.value("acknowledged")
    if acknowledged is None and whole.value("minutes") == NEVER:
        acknowledged = NEVER  # or the curves would be drawn from those who answered alone
    return Community(
        str(row.id),
        row.name,
        row.population,
        str(row.ally_id) if row.ally_id in observed.communities else None,
        acknowledged,
        whole.value("minutes"),
        whole.value("received"),
        f"{row.latitude}, {row.longitude}",
        sources,
    )


def _observation(subject: Subject, basis: Basis) -> Observation:
    assert subject.device
    return Observation(
        str(subject.community.id),
        basis.catalogue.get(subject.value("model")),
        subject.device.channel,
        subject.value("received"),
        subject.value("minutes"),
        subject.value("acknowledged"),
        subject.value("signal_bars"),
        failure=subject.value("failure") or "",
        device=subject.device.guardian or "",  # not its address, since reports are passed around
        sources=_sources(subject),
    )
