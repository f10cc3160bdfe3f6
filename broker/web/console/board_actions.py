"""The board's forms: an acknowledgment by phone, resending, ending an incident, and marking items as seen."""

import asyncio
from typing import Any

import sqlalchemy as sa
from aiohttp import web

from broker.errors import InputError
from broker.issuing.ending import Ending, Way, alerts_to_end, end_incident, ending_of
from broker.issuing.kept_warnings import KeptEnding, end_kept, ending_of_kept
from broker.issuing.service import Held
from broker.relay.intake import Submission
from broker.relay.operator_actions import Resent
from broker.roles import Role
from broker.store import attention_items
from broker.store.tables.relay import AlertRow
from broker.store.views.community_states import SILENT
from broker.web.console.effects import effects_of
from broker.web.console.frame import Console, Visit
from broker.web.parameters import alert_named, whole_number
from broker.web.problems import Problem, json_answer

_INSTRUCTION = "instruction-"
_WAYS = {"cancel": Way.CANCEL, "all-clear": Way.ALL_CLEAR}  # by the name of the route


class BoardActions:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._relay = console.relay
        self._turn = asyncio.Lock()  # one dry run at a time, so that sending keeps its threads

    def routes(self) -> list[web.RouteDef]:
        post = self._console.post
        return [
            post("/alerts/{id}/acknowledge", self.acknowledge, Role.ISSUER, Role.APPROVER),
            post("/alerts/{id}/resend", self.resend, Role.ISSUER),
            post("/alerts/{id}/cancel", self.cancel, Role.ISSUER),
            post("/alerts/{id}/all-clear", self.all_clear, Role.ISSUER),
            post("/alerts/{id}/end-kept", self.end_kept, Role.ISSUER),
            post("/alerts/{id}/effects/{ending}", self.effects, Role.ISSUER),
            post("/board/seen", self.seen, Role.ISSUER, Role.APPROVER),
        ]

    async def acknowledge(self, visit: Visit) -> web.Response:
        alert, activated = await self._alert(visit), visit.text("activated") == "true"
        community = whole_number(visit.text("community"), "community")
        recorded = await self._relay.record_acknowledgment(
            alert, community, visit.person.actor, activated=activated, note=visit.text("note")
        )
        said = f"Recorded: {recorded.community} has {'started its plan' if activated else 'acknowledged'}."
        if recorded.state in SILENT:
            return _done(
                visit, f"{said} But an Update with new advice has come since, and they must hear it.", False
            )
        return _done(visit, said)

    async def resend(self, visit: Visit) -> web.Response:
        community = whole_number(text, "community") if (text := visit.text("community")) else None
        resent = await self._relay.resend(await self._alert(visit), community, visit.person.actor)
        return _done(visit, _in_words(resent), good=0 < resent.communities == resent.silent)

    async def cancel(self, visit: Visit) -> web.Response:
        return await self._end(visit, Ending(Way.CANCEL, note=visit.text("note")), "Cancel")

    async def all_clear(self, visit: Visit) -> web.Response:
        typed = {
            n.removeprefix(_INSTRUCTION): visit.text(n) for n in visit.form if n.startswith(_INSTRUCTION)
        }
        return await self._end(visit, Ending(Way.ALL_CLEAR, instructions=typed), "all-clear")

    async def end_kept(self, visit: Visit) -> web.Response:
        last, asked = await self._alert(visit), await self._kept_ending(visit)
        issued = await end_kept(self._relay, self._console.issuing, last, asked, visit.person.actor)
        return _ended(visit, issued, "end of the warning")

    async def effects(self, visit: Visit) -> web.Response:
        """Says what one of the forms that end a warning would do as it is filled in. It sends nothing."""
        if (name := visit.request.match_info["ending"]) not in (*_WAYS, "end-kept"):
            raise Problem(404, "There is nothing at this address.")
        last = await self._alert(visit)
        asked = Ending(_WAYS[name]) if name in _WAYS else await self._kept_ending(visit)
        try:
            async with self._turn:
                values = await self._relay.database.read(self._effects_of, last, asked) | {"problem": ""}
        except InputError as error:
            values = {"problem": str(error).replace("Nothing was sent:", "This cannot be sent:")}
        return self._console.page(visit.request, "console/board_effects.html", 200, **values)

    def _effects_of(
        self, connection: sa.Connection, last: AlertRow, asked: Ending | KeptEnding
    ) -> dict[str, Any]:
        relay, now = self._relay, self._relay.clock.now().replace(microsecond=0)
        earlier = alerts_to_end(connection, last, now)
        if isinstance(asked, Ending):
            alert = ending_of(connection, relay, last, earlier, asked, "dry-run", now)
        else:
            alert = ending_of_kept(connection, relay, last, earlier, asked, "dry-run", now)
        return effects_of(connection, relay, alert)

    async def _kept_ending(self, visit: Visit) -> KeptEnding:
        if (way := visit.text("way")) not in ("", *Way):
            raise Problem(400, f'way must be cancel or all_clear, not "{way[:40]}".')
        ticked = {whole_number(str(text), "community") for text in visit.form.getall("community", ())}
        doubted_by = await alert_named(self._relay, visit.text("doubted_by"))
        return KeptEnding(doubted_by, Way(way) if way else None, ticked if visit.text("chooses") else None)

    async def seen(self, visit: Visit) -> web.Response:
        ids = [whole_number(text, "calls", 18) for text in visit.text("calls").split()]
        await self._relay.database.write(
            attention_items.mark_seen, self._relay.clock.now(), visit.person.actor, ids
        )
        return _done(visit, "")

    async def _alert(self, visit: Visit) -> AlertRow:
        return await alert_named(self._relay, visit.request.match_info["id"])

    async def _end(self, visit: Visit, ending: Ending, name: str) -> web.Response:
        alert = await self._alert(visit)
        issued = await end_incident(self._relay, self._console.issuing, alert, ending, visit.person.actor)
        return _ended(visit, issued, name)


def _ended(visit: Visit, issued: Submission | Held, name: str) -> web.Response:
    if isinstance(issued, Held):
        return _done(visit, f"The {name} is NOT sent yet. A second person must approve it.", False)
    if errors := [finding.message for finding in issued.findings if finding.level == "error"]:
        return _done(visit, " ".join(errors), False)
    return _done(visit, f"The {name} is on its way.")


def _done(visit: Visit, notice: str, good: bool = True) -> web.Response:
    """The board's script stays on its page, and so keeps its place in the list."""
    if visit.request.headers.get("Accept") == "application/json":
        return json_answer({"notice": notice, "good": good})
    alert_id = visit.request.match_info.get("id")
    return visit.redirect(f"/alerts/{alert_id}" if alert_id else "/", notice)


def _in_words(resent: Resent) -> str:
    if not resent.silent:
        return "Nothing was sent: no community that you chose has a warning still to answer."
    why = "a message is still on its way, no device can take a reminder, or a real warning comes first"
    if not resent.communities:
        return f"Nothing more was sent: {why}."
    said = f"Sending again to {resent.communities:,} communit{'y' if resent.communities == 1 else 'ies'}."
    left = resent.silent - resent.communities
    return f"{said} For {left:,} more, {why}." if left else said
