"""Builds the alert that a worksheet stands for, and sends it once."""

import asyncio
from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa

from broker.cap.model import Alert, Area, Info, MsgType, NamedValue, Reference, Scope, Status
from broker.errors import InputError
from broker.issuing import approval
from broker.issuing.approval import DraftChanged
from broker.issuing.composer import worksheet
from broker.issuing.composer.form import Mistakes, infos_of, mistakes_in
from broker.issuing.composer.picked_area import Picked, picked_area
from broker.issuing.composer.starting import Start, incident_of, start_from
from broker.issuing.composer.templates import load_templates
from broker.issuing.composer.worksheet import Origin, Outcome, Worksheet
from broker.issuing.ending import Ending, Way, addresses_of, after_waiting_drafts, follow_up, with_renamed
from broker.issuing.service import Held, Issuing
from broker.relay.intake import Result
from broker.relay.originals import stored_alert
from broker.relay.planning.coverage import cover
from broker.relay.relay import Relay
from broker.relay.rules.advice import ASK_AGAIN, operators_choice
from broker.relay.rules.facts import warnings_in
from broker.store.issuing.drafts import DraftState
from broker.store.relay import alerts
from broker.store.roster import roster
from broker.store.tables.issuing import DraftRow
from broker.store.tables.relay import AlertRow
from broker.store.views import maps


@dataclass(frozen=True)
class Composed:
    """Holds the alert that a worksheet stands for, and what it follows up or replaces."""

    alert: Alert
    start: Start
    unpicked: tuple[str, ...]
    follows: tuple[AlertRow, Alert] | None  # the latest alert of the incident that it follows up
    replaces: DraftRow | None  # a waiting draft
    leaves: AlertRow | None  # sent from this worksheet with the other status, so not followed up

    @property
    def basis(self) -> str:
        """Returns a value that changes if the incident or the draft does, which the sender must then see."""
        draft = approval.version_of(self.replaces.cap) if self.replaces else ""
        return f"{self.follows[0].public_id if self.follows else ''}/{draft}"


class Composer:
    def __init__(self, relay: Relay, issuing: Issuing) -> None:
        """Loads the templates, and raises InputError for a mistake in one."""
        self._relay = relay
        self._issuing = issuing
        self._settings = relay.settings
        self._turn = asyncio.Lock()
        self._last_picked: tuple[object, Picked] | None = None
        self.templates = load_templates(relay.settings.console.templates)

    def start(self, connection: sa.Connection, origin: Origin) -> Start:
        return start_from(connection, self._settings, self.templates, origin)

    def compose(self, connection: sa.Connection, sheet: Worksheet, now: datetime) -> Composed:
        """Builds the alert that a worksheet stands for.

        A worksheet that was changed after it was sent gives an Update. One that was changed while it is held
        replaces the draft.

        It raises Mistakes, or InputError where no change to the form would help.
        """
        now, form, start = now.replace(microsecond=0), sheet.form, self.start(connection, sheet.origin)
        draft_id = sheet.outcome.draft or sheet.origin.draft
        draft = approval.found(connection, draft_id) if draft_id else None
        if draft and draft.state == DraftState.APPROVED:
            raise DraftChanged("The draft has just been approved and is going out. Try again in a moment.")
        replaces = draft if draft and draft.state == DraftState.WAITING else None
        before = (
            sheet.outcome.alert or (draft and draft.alert) or sheet.outcome.follows or sheet.origin.follow
        )
        # The first of two clicks may have stored this very alert.
        members = incident_of(connection, before) if before else []
        members = [(row, alert) for row, alert in members if alert.identifier != sheet.identifier]
        leaves = None
        if members and members[-1][1].status != form.status:
            leaves, members = members[-1][0], []

        mistakes = mistakes_in(form, self._settings.limits.longest_life, clears=not start.warns)
        if start.status and form.status != start.status:
            mistakes["status"] = "A drill stays a drill, and a real alert stays real."
        picked = Picked((), ())
        try:
            picked = self._picked(connection, sheet)
        except Mistakes as more:
            mistakes |= more.by_field
        if not set(form.kept) <= start.areas.keys():
            mistakes["area"] = "The area that this started from has been changed. Check it again."
        envelope = self._envelope(connection, sheet, now, [alert for _, alert in members], draft)
        has_area = form.kept or form.boundaries or form.communities or form.shapes
        if not (has_area or envelope.addresses or (start.clears and envelope.is_follow_up)):
            mistakes["area"] = "Give the area: pick a boundary or a community, or draw on the map."
        if mistakes:
            raise Mistakes(mistakes)

        def areas_in(language: str) -> tuple[Area, ...]:
            kept = (start.areas[key] for key in form.kept)
            areas = [named.get(language) or next(iter(named.values())) for named in kept]
            areas += [
                replace(area, description=name.in_language(self._settings.phrasebook, language))
                for area, name in zip(picked.areas, picked.names, strict=True)
            ]
            typed = form.area_names.get(language)
            return tuple(replace(area, description=typed) if typed else area for area in areas)

        infos = (replace(info, areas=areas_in(info.language)) for info in infos_of(form, start.infos, now))
        alert = with_choice(replace(envelope, infos=tuple(infos)), _ask_again(sheet, draft))
        if members and not replaces:
            alert = after_waiting_drafts(connection, [row for row, _ in members], alert)
        if start.clears and members:
            alert = with_renamed(connection, [row for row, _ in members], alert)
        if start.clears and alert.addresses and (has_area or alert.scope is not Scope.PRIVATE):
            alert = self._named_only_inside(connection, alert)
        # A moving warning's steps come each minute and say nothing new, so they put no review out of date.
        decided = [one for one in members if not one[0].automatic or one[0].public_id == before]
        return Composed(alert, start, picked.unpicked, decided[-1] if decided else None, replaces, leaves)

    def _picked(self, connection: sa.Connection, sheet: Worksheet) -> Picked:
        """Keeps the last area that was worked out.

        The review, each estimate and the sending all ask for it, and a whole country takes a second.
        """
        places, form, last = self._relay.position_cache.places(connection), sheet.form, self._last_picked
        asked = (sheet.key, places.revision, form.shapes, form.boundaries, form.communities)
        if last is None or last[0] != asked:
            last = self._last_picked = asked, picked_area(connection, places, form)
        return last[1]

    def _envelope(
        self,
        connection: sa.Connection,
        sheet: Worksheet,
        now: datetime,
        earlier: list[Alert],
        draft: DraftRow | None,
    ) -> Alert:
        sender = self._settings.hub.sender
        if earlier:
            ending = follow_up(earlier, Ending(Way.CANCEL), sender, sheet.identifier, now)
            # Those that only a stand-down named must not be warned by it.
            warnings = [alert for alert in earlier if warnings_in(alert)] or earlier
            return replace(
                ending, msg_type=MsgType.UPDATE, addresses=addresses_of(warnings) or ending.addresses
            )
        if draft and sheet.origin.draft:
            # A draft keeps its key, by which a source's item or an ending may know it.
            held = stored_alert(draft.cap)
            if draft.state == DraftState.WAITING:
                return held
            # Issued anew, it must name the follow-ups that have come since, or it may join their bulletin.
            named = next(filter(None, (alerts.by_key(connection, key) for key in held.references)), None)
            rows = alerts.in_incident_of(connection, named.id) if named and held.is_follow_up else ()
            since = (Reference(row.sender, row.identifier, row.sent) for row in rows if not row.automatic)
            keys = (key for key in (*held.references, *since) if key.identifier != sheet.identifier)
            return replace(held, identifier=sheet.identifier, sent=now, references=tuple(dict.fromkeys(keys)))
        return Alert(
            identifier=sheet.identifier,
            sender=sender,
            sent=now,
            status=Status.ACTUAL if sheet.form.status == Status.ACTUAL else Status.EXERCISE,
            msg_type=MsgType.ALERT,
            scope=Scope.PUBLIC,
        )

    def _named_only_inside(self, connection: sa.Connection, alert: Alert) -> Alert:
        """Drops the names that lie outside an all-clear's area.

        Whoever is named gets it whatever its area, so an all-clear for a part must not name the rest.
        """
        if alert.scope is not Scope.PRIVATE:
            return replace(alert, addresses=())
        covered = cover(connection, self._relay.position_cache, alert)
        named = [row for row in maps.communities(connection) if row.id in covered.named]
        outside = {roster.fold(row.name) for row in named if row.id not in covered.infos}
        inside = {roster.fold(row.name) for row in named} - outside
        if not inside:
            raise Mistakes({"area": "This incident is private, and nobody that it names is in this area."})
        return replace(
            alert, addresses=tuple(name for name in alert.addresses if roster.fold(name) in inside)
        )

    async def send(self, seen: Worksheet, basis: str) -> Outcome:
        """Issues the worksheet's alert.

        Asking again sends nothing more. It raises InputError, or DraftChanged for a stale review.
        """
        database, sender = self._relay.database, self._settings.hub.sender
        async with self._turn:
            sheet = await database.write(worksheet.begin_sending, self._relay.clock.now(), sender, seen)
            if sheet.is_done:
                return sheet.outcome
            assert sheet.sending_at
            composed = await database.read(self.compose, sheet, sheet.sending_at)
            if composed.basis != basis:
                raise DraftChanged(
                    "Nothing was sent: the incident or the draft has changed. Read this again."
                )
            if composed.replaces:
                cap = await asyncio.to_thread(self._issuing.author.write, composed.alert)
                issued = await self._issuing.edit(composed.replaces.public_id, cap, sheet.actor)
                outcome = _held(sheet, composed, issued)
            elif isinstance(taken := await self._issuing.issue_own(composed.alert, sheet.actor), Held):
                outcome = _held(sheet, composed, taken)
            elif taken.result is Result.REFUSED or not taken.id:
                errors = (finding.message for finding in taken.findings if finding.level == "error")
                raise InputError("Nothing was sent.", *errors)
            else:
                outcome = Outcome(revision=sheet.revision, alert=taken.id)
            await database.write(worksheet.record, sheet, outcome)
            return outcome


def with_choice(alert: Alert, ask_again: str) -> Alert:
    """Puts the operator's choice of whether to ask again into an Update's warnings, in place of any other."""

    def chosen(info: Info) -> Info:
        others = (one for one in info.parameters if one.name != ASK_AGAIN)
        applies = ask_again and alert.is_follow_up and info.is_warning
        return replace(info, parameters=(*others, *([NamedValue(ASK_AGAIN, ask_again)] if applies else ())))

    return replace(alert, infos=tuple(map(chosen, alert.infos)))


def _ask_again(sheet: Worksheet, draft: DraftRow | None) -> str:
    """Returns the choice that was made on sending, or else that of a draft which has not gone out."""
    if sheet.ask_again is not None:
        return sheet.ask_again
    unsent = draft and draft.state != DraftState.SENT
    choice = operators_choice(stored_alert(draft.cap).infos) if draft and unsent else None
    return {True: "yes", False: "no", None: ""}[choice]


def _held(sheet: Worksheet, composed: Composed, held: Held) -> Outcome:
    follows = composed.follows[0].public_id if composed.follows else ""
    return Outcome(revision=sheet.revision, draft=held.draft_id, follows=follows)
