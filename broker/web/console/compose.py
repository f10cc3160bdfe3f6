"""Composing an alert: a template, the form, the review, and sending."""

import asyncio
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import quote, urlencode

import sqlalchemy as sa
from aiohttp import web

from broker.cap.model import Alert
from broker.errors import InputError
from broker.geo.area import has_usable_shape
from broker.issuing.approval import DraftChanged
from broker.issuing.composer import worksheet
from broker.issuing.composer.area_names import after_ground
from broker.issuing.composer.form import CHOICES, LONGEST_AREA_NAME, PIECES, Form, Mistakes, text_of
from broker.issuing.composer.service import Composed, Composer, with_choice
from broker.issuing.composer.starting import Start
from broker.issuing.composer.worksheet import Origin, Worksheet
from broker.relay.planning.coverage import ground
from broker.roles import Role
from broker.store.relay import alerts
from broker.store.rows import storable
from broker.web.console.compose_review import UNCONFIRMED, Review, is_confirmed, language_name
from broker.web.console.effects import effects_of
from broker.web.console.frame import Console, Visit
from broker.web.console.maps import drawable
from broker.web.parameters import alert_named
from broker.web.problems import Problem, status_of

_MOST_HINTS = 40  # each takes a look at the whole roster


class Compose:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._relay = console.relay
        self._database = console.relay.database
        self._composer = Composer(console.relay, console.issuing)
        self._review = Review(console)

    def routes(self) -> list[web.RouteDef]:
        get, post = self._console.get, self._console.post
        return [
            get("/compose", self.begin, Role.ISSUER),
            get("/compose/{key}", self.form, Role.ISSUER),
            post("/compose/{key}", self.save, Role.ISSUER),
            get("/compose/{key}/review", self.review, Role.ISSUER),
            get("/compose/{key}/review/{part}", self.part, Role.ISSUER),
            post("/compose/{key}/add", self.add, Role.ISSUER),
            post("/compose/{key}/send", self.send, Role.ISSUER),
        ]

    async def begin(self, visit: Visit) -> web.Response:
        """Each alert gets an address of its own, so that the back button returns to the same one."""
        origin = _origin(visit)
        if origin == Origin():
            templates = self._composer.templates
            return await visit.page("console/compose_choose.html", templates=templates)
        if origin.follow:
            named = await alert_named(self._relay, origin.follow)
            if origin.kind == "cancel":
                return visit.redirect(
                    f"/alerts/{named.public_id}", "To withdraw the warning, press Cancel below."
                )
            last = (await self._database.read(alerts.in_incident_of, named.id))[-1]
            origin = Origin(follow=last.public_id, kind=origin.kind)
        return visit.redirect(f"/compose/{worksheet.new_key(self._relay.clock.now())}?{_query(origin)}")

    async def form(self, visit: Visit) -> web.Response:
        sheet, key = await self._stored(visit), _key(visit)
        if not sheet and (_origin(visit) == Origin() or worksheet.is_stale(key, self._relay.clock.now())):
            return visit.redirect(f"/compose?{_query(_origin(visit))}")
        origin = sheet.origin if sheet else _origin(visit)
        start = await self._database.read(self._composer.start, origin)
        form = start.form(self._relay.settings.limits.longest_life)
        sheet = sheet or Worksheet(key=key, actor=visit.person.actor, origin=origin, form=form)
        return await self._form_page(visit, sheet, start, {})

    async def save(self, visit: Visit) -> web.Response:
        stored, now = await self._stored(visit), self._relay.clock.now()
        origin = stored.origin if stored else _origin(visit)
        start = await self._database.read(self._composer.start, origin)
        form = _typed(visit, start)
        if stored:
            changes = {"form": form, "revision": stored.revision + (form != stored.form)}
            sheet = stored.model_copy(update=changes)
        else:
            sheet = Worksheet(key=_key(visit), actor=visit.person.actor, origin=origin, form=form)
        try:
            await self._written(sheet)
        except InputError as error:
            mistakes = error.by_field if isinstance(error, Mistakes) else {"main": str(error)}
            return await self._form_page(visit, sheet, start, mistakes)
        await self._database.write(worksheet.save, now, sheet)
        return visit.redirect(f"/compose/{sheet.key}/review")

    async def review(
        self, visit: Visit, problem: str = "", status: int = 200, ask_again: str | None = None
    ) -> web.Response:
        sheet = await self._saved(visit)
        if ask_again is not None:  # a box that was ticked stays so when the sending fails
            sheet = sheet.model_copy(update={"ask_again": ask_again})
        if sheet.is_done:
            return await visit.page("console/compose_done.html", sheet=sheet)
        try:
            composed, cap = await self._written(sheet)
        except Mistakes as error:
            start = await self._database.read(self._composer.start, sheet.origin)
            return await self._form_page(visit, sheet, start, error.by_field)
        began = {language: text_of(info) for language, info in composed.start.infos.items()}
        written = {language: text for language, text in sheet.form.texts.items() if text["event"]}
        values = by_rule = await self._review.values(composed.alert, cap)
        if values["ask_again"] is not None:  # the box says what it changes, so it needs the hub's own answer
            by_rule = await self._database.read(effects_of, self._relay, with_choice(composed.alert, ""))
        return await visit.page(
            "console/compose_review.html",
            status,
            sheet=sheet,
            composed=composed,
            unchanged=[language for language, text in written.items() if text == began[language]],
            problem=problem,
            by_rule=by_rule["reach"],
            **values,
        )

    async def part(self, visit: Visit) -> web.Response:
        async def load() -> tuple[Alert, bytes]:
            composed, cap = await self._written(await self._saved(visit))
            return composed.alert, cap

        return await self._review.part(visit, load)

    async def add(self, visit: Visit) -> web.Response:
        """Adds the communities that the review found just outside the area."""
        sheet = await self._saved(visit)
        if visit.text("revision") == str(sheet.revision) and not sheet.is_done:
            communities = tuple(dict.fromkeys((*sheet.form.communities, *visit.text("communities").split())))
            form = sheet.form.model_copy(update={"communities": communities})
            await self._database.write(
                worksheet.save, self._relay.clock.now(), sheet.model_copy(update={"form": form})
            )
        return visit.redirect(f"/compose/{sheet.key}/review")

    async def send(self, visit: Visit) -> web.Response:
        sheet = await self._saved(visit)
        try:
            if visit.text("revision") != str(sheet.revision):
                raise DraftChanged(
                    "Nothing was sent: the alert was changed after you reviewed it. Read it again."
                )
            if (ask_again := visit.text("ask_again")) not in ("", "yes", "no"):
                raise InputError(f'Nothing was sent: ask_again must be yes or no, not "{ask_again[:40]}".')
            sheet = sheet.model_copy(update={"ask_again": ask_again})
            if not is_confirmed(visit, sheet.form.status):
                raise InputError(UNCONFIRMED)
            outcome = await self._composer.send(sheet, visit.text("basis"))
        except InputError as error:
            return await self.review(visit, str(error), status_of(error), sheet.ask_again)
        return visit.redirect(f"/alerts/{outcome.alert}" if outcome.alert else f"/approvals/{outcome.draft}")

    async def _stored(self, visit: Visit) -> Worksheet | None:
        return await self._database.read(worksheet.find, _key(visit), visit.person.actor)

    async def _saved(self, visit: Visit) -> Worksheet:
        if sheet := await self._stored(visit):
            return sheet
        raise Problem(404, "You have no alert in preparation at this address. Start again from New alert.")

    async def _written(self, sheet: Worksheet) -> tuple[Composed, bytes]:
        composed = await self._database.read(self._composer.compose, sheet, self._relay.clock.now())
        return composed, await asyncio.to_thread(self._console.issuing.author.write, composed.alert)

    async def _form_page(
        self, visit: Visit, sheet: Worksheet, start: Start, mistakes: Mapping[str, str]
    ) -> web.Response:
        return await visit.page(
            "console/compose.html",
            422 if mistakes else 200,
            sheet=sheet,
            form=sheet.form,
            start=start,
            query=_query(sheet.origin),
            mistakes=mistakes,
            choices=CHOICES,
            earlier_areas=await self._database.read(_earlier_areas, start),
            area_hints=await self._database.read(self._area_hints, start),
            longest_area_name=LONGEST_AREA_NAME,
            language_name=language_name,
        )

    def _area_hints(self, connection: sa.Connection, start: Start) -> dict[str, str]:
        """Tells apart the earlier areas that share a name, by the places in each."""
        areas = {key: named.get("en") or next(iter(named.values())) for key, named in start.areas.items()}
        uses, places = (
            Counter(area.description for area in areas.values()),
            self._relay.position_cache.places(connection),
        )
        return {
            key: after_ground(connection, places, area).in_language(self._relay.settings.phrasebook, "en")
            for key, area in areas.items()
            if 1 < uses[area.description] <= _MOST_HINTS and has_usable_shape(area)
        }


def _key(visit: Visit) -> str:
    if not re.fullmatch(worksheet.KEY, key := visit.request.match_info["key"]):
        raise Problem(404, "There is nothing at this address.")
    return key


def _origin(visit: Visit) -> Origin:
    return Origin(**{name: storable(visit.request.query.get(name, "")) for name in Origin.model_fields})


def _query(origin: Origin) -> str:
    return urlencode(origin.model_dump(exclude_defaults=True), quote_via=quote)


def _typed(visit: Visit, start: Start) -> Form:
    def lines(name: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, visit.text(name).split("\n"))))

    return Form(
        texts={tag: {piece: visit.text(f"{piece}-{tag}") for piece in PIECES} for tag in start.infos},
        area_names={
            tag: name for tag in start.infos if (name := " ".join(visit.text(f"area-name-{tag}").split()))
        },
        boundaries=lines("boundaries"),
        communities=lines("communities"),
        kept=tuple(dict.fromkeys(storable(str(key)) for key in visit.form.getall("kept", ()))),
        **{name: visit.text(name) for name in ("status", "lasts", "shapes", *CHOICES)},
    )


def _earlier_areas(connection: sa.Connection, start: Start) -> dict[str, Any]:
    info = next(iter(start.infos.values()))
    areas = [next(iter(named.values())) for named in start.areas.values()]
    grounds = [ground(connection, replace(info, areas=(area,))) for area in areas]
    return drawable(grounds, [{"key": key} for key in start.areas])
