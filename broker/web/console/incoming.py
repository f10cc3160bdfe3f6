"""The pages where an operator relays, translates or dismisses what other agencies have issued."""

from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
from aiohttp import web

from broker.cap.model import Alert
from broker.cap.threat import Threat
from broker.errors import InputError
from broker.languages import best_language
from broker.roles import Role
from broker.sources import clock_check, copies
from broker.sources.family import Family, alert_of
from broker.sources.incoming import Incoming
from broker.sources.triage import NotHeld, found
from broker.store.sources import items, sources
from broker.store.sources.items import ItemState
from broker.store.tables.sources import ItemFacts
from broker.web.console.compose_review import language_name
from broker.web.console.effects import effects_of
from broker.web.console.frame import Console, Visit
from broker.web.console.labels import lead_of

_MOST_HELD = 100
_MOST_EARLIER = 30


class IncomingPages:
    def __init__(self, console: Console, incoming: Incoming) -> None:
        self._console = console
        self._relay = console.relay
        self._incoming = incoming

    def routes(self) -> list[web.RouteDef]:
        console = self._console
        return [
            console.get("/incoming", self.listed, Role.ISSUER, Role.APPROVER),
            console.get("/incoming/{id}", self.show, Role.ISSUER, Role.APPROVER),
            console.post("/incoming/{id}/relay", self.relay, Role.ISSUER),
            console.post("/incoming/{id}/dismiss", self.dismiss, Role.ISSUER),
        ]

    async def listed(self, visit: Visit) -> web.Response:
        return await visit.page("console/incoming.html", **await self._relay.database.read(self._overview))

    def _overview(self, connection: sa.Connection) -> dict[str, Any]:
        held = [
            self._facts(connection, row) for row in items.in_states(connection, [ItemState.HELD], _MOST_HELD)
        ]
        held.sort(
            key=lambda one: (
                one["item"].status == "Actual",
                one["covered"] > 0 or one["unplaced"],
                one["weight"],
            ),
            reverse=True,
        )
        others = [state for state in ItemState if state is not ItemState.HELD]
        return {
            "held": held,
            "waiting": items.count_held(connection),
            "earlier": items.in_states(connection, others, _MOST_EARLIER),
            "sources": sources.listed(connection),
            "clock_remark": clock_check.remark,
        }

    def _facts(self, connection: sa.Connection, item: ItemFacts) -> dict[str, Any]:
        decisions = self._incoming.triage.decisions(connection, self._relay.clock.now())
        family, facts = Family(connection, item), decisions.follow_ups.facts(item)
        alert, coverage = facts.alert, facts.coverage
        lead = lead_of(alert)
        return {
            "item": item,
            "alert": alert,
            "lead": lead,
            "weight": Threat.of(lead).weight if lead else 0,
            "covered": len({*coverage.infos, *coverage.named}),
            "unplaced": bool(facts.unplaced),
            "follows": bool(family.out_before(item)),
            "later": [row for row in family.members.values() if family.follows(row, item)],
            "goes_with": decisions.relayed_with(family, item),
        }

    def _effects(self, connection: sa.Connection, item: ItemFacts) -> dict[str, Any]:
        """Asks what relaying a held item would do. Where a warning must go with it, that one is judged."""
        decisions = self._incoming.triage.decisions(connection, self._relay.clock.now())
        family = Family(connection, item)
        first = next(iter(decisions.relayed_with(family, item)), item)
        return effects_of(connection, self._relay, decisions.as_relayed(family, first))

    async def show(self, visit: Visit) -> web.Response:
        return await self._page(visit, 200, {})

    async def _page(self, visit: Visit, status: int, problems: Mapping[str, str]) -> web.Response:
        item = await self._relay.database.read(found, visit.request.match_info["id"])
        facts = await self._relay.database.read(self._facts, item)
        if item.state == ItemState.HELD:
            facts |= await self._relay.database.read(self._effects, item)
        return await visit.page(
            "console/incoming_item.html",
            status,
            hazards=self._hazards(facts["alert"]),
            typed=visit.text,
            problems=problems,
            language_name=language_name,
            **facts,
        )

    def _hazards(self, alert: Alert) -> list[tuple[list[int], list[str]]]:
        """For each, the positions of its `<info>`s, and the hub's languages that it lacks."""
        languages = self._relay.settings.hub.languages
        return [
            (list(given.values()), [tag for tag in languages if not best_language(given, [tag])])
            for given in copies.hazards(alert, languages)
        ]

    async def relay(self, visit: Visit) -> web.Response:
        item = await self._relay.database.read(found, visit.request.match_info["id"])
        translations, problems = self._translations(visit, await self._relay.database.read(alert_of, item))
        if item.status == "Actual" and not visit.text("real"):
            problems["real"] = "Tick this to send a real alert."
        if not problems:
            try:
                item = await self._incoming.relay(item.public_id, visit.person.actor, translations)
            except InputError as error:
                status = 409 if isinstance(error, NotHeld) else 422
                return await self._page(visit, status, {"": str(error)})
            if item.alert:
                return visit.redirect(f"/alerts/{item.alert}", "Relayed.")
            return visit.redirect("/incoming", "Not sent yet: a second person must approve it.")
        return await self._page(visit, 422, problems)

    def _translations(self, visit: Visit, alert: Alert) -> tuple[list[copies.Translation], dict[str, str]]:
        translations, problems = [], {}
        for (position, *_), lacking in self._hazards(alert):
            for language in lacking:
                texts = {name: visit.text(f"{name}-{position}-{language}") for name in copies.TEXTS}
                if any(texts.values()):
                    translations.append(copies.Translation(info=position, language=language, **texts))
                    for name in copies.missing(alert.infos[position], texts):
                        problems[f"{name}-{position}-{language}"] = (
                            "Fill this in, or leave the whole language empty."
                        )
        return translations, problems

    async def dismiss(self, visit: Visit) -> web.Response:
        await self._incoming.dismiss(visit.request.match_info["id"], visit.person.actor, visit.text("reason"))
        return visit.redirect("/incoming", "Dismissed. It was sent to nobody.")
