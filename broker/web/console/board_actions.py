"""The board's forms: an acknowledgment by phone, resending, ending an incident, and marking items as seen."""

from aiohttp import web

from broker.issuing.ending import Ending, Way, end_incident
from broker.issuing.service import Held
from broker.relay.operator_actions import Resent
from broker.roles import Role
from broker.store import attention_items
from broker.store.tables.relay import AlertRow
from broker.store.views.community_states import SILENT
from broker.web.console.frame import Console, Visit
from broker.web.parameters import alert_named, whole_number
from broker.web.problems import json_answer

_INSTRUCTION = "instruction-"


class BoardActions:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._relay = console.relay

    def routes(self) -> list[web.RouteDef]:
        post = self._console.post
        return [
            post("/alerts/{id}/acknowledge", self.acknowledge, Role.ISSUER, Role.APPROVER),
            post("/alerts/{id}/resend", self.resend, Role.ISSUER),
            post("/alerts/{id}/cancel", self.cancel, Role.ISSUER),
            post("/alerts/{id}/all-clear", self.all_clear, Role.ISSUER),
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
            return _done(visit, f"{said} But a graver Update has come since, and they must hear it.", False)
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
