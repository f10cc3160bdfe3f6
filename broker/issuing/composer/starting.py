"""Finds what a form starts from: a template, nothing, an incident's latest words and area, or a waiting
draft.
"""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta

import sqlalchemy as sa

from broker.cap.model import Alert, Area, Category, Certainty, Info, MsgType, Severity, Status, Urgency
from broker.cap.threat import Threat
from broker.durations import format_duration
from broker.errors import InputError, suggest
from broker.geo.area import geocodes_of, has_usable_shape
from broker.geo.exclusions import is_exclusion
from broker.issuing import approval
from broker.issuing.composer.form import STATUSES, Form, text_of
from broker.issuing.composer.templates import USUAL_LIFE, Template
from broker.issuing.composer.worksheet import Origin
from broker.issuing.ending import Ending, Way, follow_up, leading_infos
from broker.languages import best_language
from broker.relay.originals import stored_alert
from broker.relay.rules.facts import is_located
from broker.settings import Settings
from broker.store.relay import alerts
from broker.store.relay.alerts import AlertWithCap

_BLANK = Info(
    categories=(Category.OTHER,),
    event="",
    urgency=Urgency.IMMEDIATE,
    severity=Severity.SEVERE,
    certainty=Certainty.LIKELY,
)


@dataclass(frozen=True)
class Start:
    """Holds the words, areas and choices with which a form is first shown."""

    title: str
    infos: Mapping[str, Info]  # by language, with no words where it has none
    lasts: timedelta
    status: Status | None = None  # where it cannot be changed
    areas: Mapping[str, Mapping[str, Area]] = field(default_factory=dict)  # by a key, then language
    keeps_areas: bool = True  # whether they begin ticked
    machine_written: frozenset[str] = frozenset()
    merges: bool = False  # several warnings become one

    @property
    def clears(self) -> bool:
        return any(info.is_all_clear for info in self.infos.values())

    @property
    def warns(self) -> bool:
        """Says whether it is a warning. A draft may be neither that nor an all-clear, but news."""
        return any(info.is_warning for info in self.infos.values())

    def form(self, longest_life: timedelta) -> Form:
        lead = max(self.infos.values(), key=Threat.of)
        return Form(
            status=self.status or "",
            texts={language: text_of(info) for language, info in self.infos.items()},
            severity=lead.severity,
            urgency=lead.urgency,
            certainty=lead.certainty,
            response=next(iter(lead.response_types), ""),
            lasts=format_duration(min(self.lasts, longest_life)),
            kept=tuple(self.areas) if self.keeps_areas else (),
        )


def start_from(
    connection: sa.Connection, settings: Settings, templates: Mapping[str, Template], origin: Origin
) -> Start:
    """Finds what the form for this origin starts with, or raises InputError."""
    if origin.draft:
        return _of_draft(settings, stored_alert(approval.found(connection, origin.draft).cap))
    if origin.follow:
        members = incident_of(connection, origin.follow)
        through = [row.public_id for row, _ in members].index(origin.follow) + 1
        return _of_incident(settings, [alert for _, alert in members[:through]], origin.kind or "update")
    if origin.kind == "blank":
        blank = replace(_BLANK, language=settings.hub.languages[0])
        return Start("New alert", _columns(settings, [blank]), USUAL_LIFE)
    if (template := templates.get(origin.template)) is None:
        raise InputError(f'There is no template "{origin.template}"; {suggest(origin.template, templates)}')
    served = {best_language(template.text, [language]) for language in settings.hub.languages}
    infos = [info for info in template.infos if info.language in served] or template.infos[:1]
    by_machine = frozenset(language for language, text in template.text.items() if text.machine_written)
    return Start(template.title, _columns(settings, infos), template.lasts, machine_written=by_machine)


def incident_of(connection: sa.Connection, public_id: str) -> list[tuple[AlertWithCap, Alert]]:
    """Returns the alerts of an incident in order of arrival, or raises InputError."""
    if (named := alerts.by_public_id(connection, public_id)) is None:
        raise InputError(f'There is no alert with the id "{public_id}".')
    rows = alerts.with_originals(connection, [row.id for row in alerts.in_incident_of(connection, named.id)])
    return [(row, stored_alert(row.cap)) for row in sorted(rows, key=lambda row: row.id)]


def why_not_editable(settings: Settings, alert: Alert) -> str:
    """Says why the form cannot edit this draft. It is empty if the form can hold all that the draft says."""
    if alert.sender != settings.hub.sender:
        return f"It is {alert.sender}'s own, so only they can change it."
    if alert.msg_type is MsgType.CANCEL or not alert.infos:
        return "It has no text to change. Reject it and issue another."
    if _holds_several(alert.infos):
        return "It holds several different warnings, which this form would merge. Change it by the API."
    return ""


def _of_draft(settings: Settings, alert: Alert) -> Start:
    if why := why_not_editable(settings, alert):
        raise InputError(f"This draft cannot be edited here. {why}")
    columns = _columns(settings, alert.infos)
    return Start("Edit the draft", columns, _life(alert), alert.status, _areas(alert.infos))


def _of_incident(settings: Settings, earlier: Sequence[Alert], kind: str) -> Start:
    if kind not in ("update", Way.ALL_CLEAR):
        raise InputError(f'kind must be update, cancel or all_clear, not "{kind}".')
    warnings = [
        replace(alert, infos=infos)
        for alert in earlier
        if alert.msg_type is not MsgType.CANCEL
        and (infos := tuple(info for info in alert.infos if info.is_warning))
    ]
    if not warnings or warnings[-1].status not in STATUSES:
        raise InputError("This incident has warned nobody, so there is nothing to follow up.")
    last = warnings[-1]
    areas = next(filter(None, (_areas(alert.infos) for alert in reversed(warnings))), {})
    if kind == Way.ALL_CLEAR:
        clear = follow_up(earlier, Ending(Way.ALL_CLEAR), last.sender, last.identifier, last.sent)
        return Start(
            "All-clear", _columns(settings, clear.infos), USUAL_LIFE, last.status, areas, keeps_areas=False
        )
    # Parameters and resources may repeat the old words, and the sender's name is no longer the author's.
    leading = [
        replace(info, effective=None, sender_name=None, parameters=(), resources=())
        for info in leading_infos([last]).values()
    ]
    columns = _columns(settings, leading)
    return Start("Update", columns, _life(last), last.status, areas, merges=_holds_several(last.infos))


def _columns(settings: Settings, infos: Sequence[Info]) -> dict[str, Info]:
    """Gives an `<info>` for each of the hub's languages in order, and then for any others."""
    given = {info.language: info for info in infos}
    wordless = replace(infos[0], event="", instruction=None, headline=None, description=None)
    tags = [best_language(given, [language]) or language for language in settings.hub.languages]
    return {tag: given.get(tag) or replace(wordless, language=tag) for tag in (*tags, *given)}


def _life(alert: Alert) -> timedelta:
    ends = [info.expires for info in alert.infos if info.expires]
    return timedelta(minutes=max(1, (max(ends) - alert.sent) // timedelta(minutes=1))) if ends else USUAL_LIFE


def _areas(infos: Sequence[Info]) -> dict[str, dict[str, Area]]:
    found: dict[str, dict[str, Area]] = {}
    for info in infos:
        for area in info.areas:
            # Written again it would look whole, and its geocodes would stop counting (rule 13).
            holes = tuple(filter(is_exclusion, area.geocodes))
            apart = [replace(area, geocodes=holes)] if has_usable_shape(area) else []
            apart.append(replace(area, polygons=(), circles=(), geocodes=geocodes_of(area)))
            for part in filter(is_located, apart if area.dropped_shapes else [area]):
                ground = repr(([ring.ring.tolist() for ring in part.polygons], part.circles, part.geocodes))
                found.setdefault(hashlib.sha256(ground.encode()).hexdigest()[:12], {})[info.language] = part
    return found


def _holds_several(infos: Sequence[Info]) -> bool:
    kinds = {(Threat.of(info), info.is_all_clear, frozenset(_areas([info]))) for info in infos}
    return len(kinds) > 1 or len({info.language for info in infos}) < len(infos)
