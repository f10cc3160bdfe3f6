"""What every console page shares: who is signed in, what they may do, and the frame around the page."""

import hmac
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any
from urllib.parse import quote, unquote, urlencode, urlsplit

from aiohttp import web
from multidict import MultiDict, MultiDictProxy

from broker.errors import InputError
from broker.issuing.service import Issuing
from broker.relay.messages.links import derive_key
from broker.relay.relay import Relay
from broker.roles import Role
from broker.store.issuing import accounts, drafts
from broker.store.rows import storable
from broker.store.sources import items
from broker.web.access import Access
from broker.web.console.labels import kind_of, lead_of
from broker.web.pages import console_policy, page
from broker.web.problems import Handler, Problem, status_of

SESSION_COOKIE = "tocsin_session"
_NOTICE_COOKIE = "tocsin_notice"
_RENEW_AFTER = timedelta(minutes=10)
_LARGEST_FORM = 50_000_000  # a roster's file


@dataclass(frozen=True)
class Person:
    name: str
    roles: frozenset[Role]

    @property
    def actor(self) -> str:
        return f"person:{self.name}"

    def may(self, *roles: str) -> bool:
        """With no roles, anyone signed in. An admin may do anything."""
        return not roles or Role.ADMIN in self.roles or not self.roles.isdisjoint(roles)


@dataclass(frozen=True)
class Visit:
    """One request from someone who is signed in and allowed."""

    console: "Console"
    request: web.Request
    person: Person
    csrf: str
    form: MultiDictProxy[Any] = field(default_factory=lambda: MultiDictProxy(MultiDict()))

    def text(self, name: str) -> str:
        """A field of the form, trimmed; empty if it is missing or a file."""
        value = self.form.get(name, "")
        return storable(value).replace("\r\n", "\n").strip() if isinstance(value, str) else ""

    async def page(self, template: str, status: int = 200, **values: Any) -> web.Response:
        notice = unquote(self.request.cookies.get(_NOTICE_COOKIE, ""))
        waiting, held = await self.console.relay.database.read(
            lambda c: (drafts.count_waiting(c), items.count_held(c))
        )
        shared = {
            "person": self.person,
            "csrf": self.csrf,
            "notice": notice,
            "drafts_waiting": waiting,
            "items_held": held,
        }
        response = self.console.page(self.request, template, status, **shared | values)
        if notice:
            response.del_cookie(_NOTICE_COOKIE, path=self.console.base or "/")
        return response

    def redirect(self, path: str, notice: str = "") -> web.Response:
        """After a POST, so that a reload does not repeat it. The next page shows `notice`."""
        response = self.console.redirect(path)
        if notice:
            self.console.set_cookie(response, _NOTICE_COOKIE, quote(notice[:300]))
        return response


Page = Callable[[Visit], Awaitable[web.StreamResponse]]


class Console:
    def __init__(self, relay: Relay, access: Access, issuing: Issuing) -> None:
        self.relay = relay
        self.access = access
        self.issuing = issuing
        self.base = urlsplit(relay.settings.hub.public_url).path  # where a proxy has mounted the hub
        self.guarded: dict[tuple[str, str], tuple[Role, ...]] = {}  # each route's roles
        self._policy = console_policy(relay.settings.console.tiles)
        self._csrf_key = derive_key(relay.hub_key, "forms")

    def get(self, path: str, handler: Page, *roles: Role) -> web.RouteDef:
        return web.get(path, self._guard("GET", path, handler, roles))

    def post(self, path: str, handler: Page, *roles: Role) -> web.RouteDef:
        """The form must hold `csrf`, as the macro of that name writes it."""
        return web.post(path, self._guard("POST", path, handler, roles))

    def _guard(self, method: str, path: str, handler: Page, roles: tuple[Role, ...]) -> Handler:
        self.guarded[method, path] = roles

        async def guarded(request: web.Request) -> web.StreamResponse:
            secret = request.cookies.get(SESSION_COOKIE, "")
            person = await self._person(secret) if secret else None
            if person is None:
                return self._to_sign_in(request)
            visit = Visit(
                self, request, person, hmac.new(self._csrf_key, secret.encode(), "sha256").hexdigest()
            )
            try:
                if not person.may(*roles):
                    raise Problem(403, f"This needs the role {' or '.join(roles)}.")
                return await handler(await _with_form(visit) if method == "POST" else visit)
            except (Problem, InputError) as error:
                return await visit.page("console/problem.html", status_of(error), problem=str(error))

        return guarded

    async def _person(self, secret: str) -> Person | None:
        database, now = self.relay.database, self.relay.clock.now()
        row = await database.read(accounts.holder_of, secret, now, is_link=False)
        if row is None:
            return None
        until = now + self.relay.settings.console.session
        if until - row.expires_at > _RENEW_AFTER and not database.fault:
            await database.write(accounts.extend_pass, secret, until)
        return Person(row.name, frozenset(map(Role, row.roles.split())))

    def _to_sign_in(self, request: web.Request) -> web.Response:
        if request.path == "/":
            return self.sign_in_form(request)
        if request.method == "POST" or request.headers.get("Sec-Fetch-Mode", "navigate") != "navigate":
            return self.sign_in_form(request, 401, problem="You are not signed in, so nothing was done.")
        return self.redirect(f"/?{urlencode({'next': request.path_qs})}")

    def sign_in_form(self, request: web.Request, status: int = 200, **values: Any) -> web.Response:
        usual = {"problem": "", "name": "", "link": "", "next": request.query.get("next", "/")}
        return self.page(request, "console/sign_in.html", status, **usual | values)

    def page(self, request: web.Request, template: str, status: int = 200, **values: Any) -> web.Response:
        shared: Mapping[str, Any] = {
            "base": self.base,
            "path": request.path,
            "settings": self.relay.settings,
            "now": self.relay.clock.now(),
            "kind_of": kind_of,
            "lead_of": lead_of,
            "person": None,
            "notice": "",
        }
        response = page(template, **{**shared, **values})
        response.set_status(status)
        response.headers.update(self._policy)
        return response

    def redirect(self, path: str) -> web.Response:
        return web.Response(status=303, headers={"Location": self.base + path, "Cache-Control": "no-store"})

    def set_cookie(self, response: web.StreamResponse, name: str, value: str, **options: Any) -> None:
        secure = self.relay.settings.hub.public_url.startswith("https:")
        response.set_cookie(
            name, value, path=self.base or "/", httponly=True, samesite="Lax", secure=secure, **options
        )


async def _with_form(visit: Visit) -> Visit:
    try:
        form = await visit.request.clone(client_max_size=_LARGEST_FORM).post()
    except (ValueError, LookupError):
        raise Problem(400, "The form could not be read.") from None
    if not hmac.compare_digest(str(form.get("csrf", "")).encode(errors="replace"), visit.csrf.encode()):
        raise Problem(403, "This form is from an earlier sign-in, or another site. Nothing was done.")
    return Visit(visit.console, visit.request, visit.person, visit.csrf, form)
