"""The pages of warnings that move: starting one, and steering it."""

import re
import secrets
from datetime import timedelta
from typing import Any, TypeVar

from aiohttp import web
from pydantic import ValidationError

from broker.errors import InputError
from broker.issuing.service import Held
from broker.motion.orders import Adoption, Correction, Order, Start
from broker.motion.service import Decided, Motions
from broker.roles import Role
from broker.web.console.frame import Console, Visit
from broker.web.console.mistakes import by_field

OrderT = TypeVar("OrderT", bound=Order)

_FIELDS = (
    "positions",
    "observed_at",
    "heading",
    "speed_kmh",
    "duration",
    "persist",
    "confirm_turn",
    "status",
    "texts",
    "bands",
)
_POSITION = re.compile(r"([+-]?\d{1,3}(?:\.\d+)?)\s*[,\s]\s*([+-]?\d{1,3}(?:\.\d+)?)", re.ASCII)


class MotionPages:
    def __init__(self, console: Console, motions: Motions) -> None:
        self._console = console
        self._motions = motions

    def routes(self) -> list[web.RouteDef]:
        return [
            self._console.get("/motion", self.overview),
            self._console.post("/motion", self.start, Role.ISSUER),
            self._console.post("/motion/from-alert", self.adopt, Role.ISSUER),
            self._console.get("/motion/{tracking}", self.show),
            self._console.post("/motion/{tracking}", self.correct, Role.ISSUER),
        ]

    async def overview(self, visit: Visit, problems: dict[str, str] | None = None) -> web.Response:
        values = {"motions": await self._motions.listed(), "key": secrets.token_hex(3)}
        return await _form(visit, "console/motion.html", problems, values)

    async def show(self, visit: Visit, problems: dict[str, str] | None = None) -> web.Response:
        motion = await self._motions.summary(visit.request.match_info["tracking"])
        return await _form(visit, "console/motion_steer.html", problems, {"motion": motion})

    async def start(self, visit: Visit) -> web.Response:
        languages = self._console.relay.settings.hub.languages
        texts = {
            tag: {name: visit.text(f"{name}-{tag}") for name in ("event", "instruction")} for tag in languages
        }
        key = visit.text("key") if re.fullmatch("[0-9a-f]{6}", visit.text("key")) else None
        try:
            if visit.text("status") not in ("Actual", "Exercise"):
                raise InputError("status: choose a real alert or a drill")
            written = {tag: text for tag, text in texts.items() if any(text.values())}
            if not written or not all(text["event"] for text in written.values()):
                raise InputError(
                    "texts: name the threat in at least one language, and in each that has advice"
                )
            more = {
                name: visit.text(name) for name in ("status", "severity", "certainty") if visit.text(name)
            }
            bands = "usual" if visit.text("bands") else ()
            order = _order(Start, self._observation(visit) | more | {"texts": written, "bands": bands})
            decided = await self._motions.start(order, visit.person.actor, key)
        except InputError as error:
            return await self.overview(visit, by_field(error, _FIELDS, "form"))
        return await self._done(visit, decided, "The warning is on its way, and will move each minute.")

    async def adopt(self, visit: Visit) -> web.Response:
        decided = await self._motions.adopt(Adoption(alert=visit.text("alert")), visit.person.actor)
        return await self._done(visit, decided, "It now moves, within its own area and time.")

    async def correct(self, visit: Visit) -> web.Response:
        try:
            order = _order(
                Correction, self._observation(visit) | {"confirm_turn": bool(visit.text("confirm_turn"))}
            )
            decided = await self._motions.correct(
                visit.request.match_info["tracking"], order, visit.person.actor
            )
        except InputError as error:
            return await self.show(visit, by_field(error, _FIELDS, "form"))
        return await self._done(
            visit, decided, "Done. Only communities for which something changes are told."
        )

    def _observation(self, visit: Visit) -> dict[str, Any]:
        given: dict[str, Any] = {
            n: visit.text(n) for n in ("heading", "speed_kmh", "duration", "persist") if visit.text(n)
        }
        if typed := visit.text("positions"):
            pairs = [_POSITION.fullmatch(pair.strip()) for pair in typed.split(";")]
            if not all(pairs):
                raise InputError('positions: write latitude and longitude, such as "7.41, 81.83"')
            given["positions"] = [pair.groups() for pair in pairs if pair]
            ago = visit.text("observed_at") or "0"
            if not (ago.isdecimal() and len(ago) <= 4):
                raise InputError("observed_at: give a whole number of minutes")
            given["observed_at"] = self._console.relay.clock.now().replace(microsecond=0) - timedelta(
                minutes=int(ago)
            )
        return given

    async def _done(self, visit: Visit, decided: Decided, notice: str) -> web.Response:
        if isinstance(decided.issued, Held):
            return visit.redirect("/approvals", "This is NOT sent yet. A second person must approve it.")
        return visit.redirect(
            f"/alerts/{(await self._motions.summary(decided.tracking))['incident']}", notice
        )


async def _form(
    visit: Visit, template: str, problems: dict[str, str] | None, values: dict[str, Any]
) -> web.Response:
    typed = {name: visit.text(name) for name in visit.form}
    return await visit.page(
        template, 422 if problems else 200, typed=typed, problems=problems or {}, **values
    )


def _order(kind: type[OrderT], given: dict[str, Any]) -> OrderT:
    try:
        return kind.model_validate(given)
    except ValidationError as error:
        raise InputError(
            *(f"{fault['loc'][0]}: {fault['msg'].removeprefix('Value error, ')}" for fault in error.errors())
        ) from None
