"""Acknowledgment links. Previewers open links, so only a POST acknowledges (rule 17)."""

import json
from urllib.parse import parse_qs

from aiohttp import web

from broker.relay.inbound.acknowledgments import AnswerResult
from broker.relay.relay import Relay
from broker.web.access import Access
from broker.web.pages import page
from broker.web.problems import Problem, json_answer

_TRUE = ("true", "1", "yes", "on")
_LEFT_THE_ROSTER = (
    "This device is no longer in the roster, so its answer does not count. The hub's operator has been told."
)


class AcknowledgmentLinks:
    def __init__(self, relay: Relay, access: Access) -> None:
        self._relay = relay
        self._access = access

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/a/{token}", self.show), web.post("/a/{token}", self.acknowledge)]

    def _unknown(self, request: web.Request) -> Problem:
        return self._access.refuse(request, Problem(404, "This link is not one that this hub sent."))

    async def show(self, request: web.Request) -> web.Response:
        """Show the alert as it now stands, with buttons. This changes nothing."""
        name = self._relay.links.delivery_in(request.match_info["token"])
        messages = await self._relay.current_messages(name) if name else []
        if name is None or not messages:
            raise self._unknown(request)
        removed = await self._relay.has_left_the_roster(name)
        return page("acknowledge.html", deliveries=messages, now=self._relay.clock.now(), removed=removed)

    async def acknowledge(self, request: web.Request) -> web.Response:
        """Acknowledge, and with `activated` also record that the response plan has started."""
        name = self._relay.links.delivery_in(request.match_info["token"])
        if name is None:
            raise self._unknown(request)
        activated = await _says_activated(request)
        result = await self._relay.answer(name, activated=activated)
        if result is AnswerResult.NO_SUCH_DELIVERY:
            raise self._unknown(request)
        if "text/html" in request.headers.get("Accept", ""):
            return await self.show(request)
        if result is AnswerResult.LEFT_THE_ROSTER:
            raise Problem(410, _LEFT_THE_ROSTER)
        counted = result is AnswerResult.COUNTED
        return json_answer({"acknowledged": counted, "activated": counted and activated})


async def _says_activated(request: web.Request) -> bool:
    """A body that cannot be read must not cost the acknowledgment."""
    try:
        if request.content_type == "application/json":
            said = json.loads(await request.read()).get("activated")
        elif request.content_type == "multipart/form-data":
            said = (await request.post()).get("activated")
        else:
            said = parse_qs(await request.text()).get("activated", [None])[0]
    except (ValueError, LookupError, AttributeError, web.HTTPError):
        said = None
    return str(said or request.query.get("activated")).lower() in _TRUE
