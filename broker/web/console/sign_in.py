"""Signing in by password or one-time link, signing out, and changing one's password."""

import asyncio
import re
from datetime import timedelta

import sqlalchemy as sa
from aiohttp import web

from broker.durations import format_duration
from broker.errors import InputError
from broker.issuing import passwords
from broker.store import events
from broker.store.events import Kind
from broker.store.issuing import accounts
from broker.store.rows import storable
from broker.web.console.frame import SESSION_COOKIE, Console, Visit
from broker.web.problems import Problem

_COOKIE_LIFE = timedelta(days=400)  # the session's own expiry, in the database, is what counts
_OWN_PATH = re.compile(r"/(?![/\\])[!-~]*")  # and not another site's
_LONGEST_NAME = 200


class SignIn:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._relay = console.relay
        self._database = console.relay.database
        self._hashing = asyncio.Lock()  # one at a time, so that guesses cannot take every core

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/sign-in", self.by_password),
            web.get("/sign-in/{link}", self.show_link),
            web.post("/sign-in/{link}", self.by_link),
            self._console.post("/sign-out", self.sign_out),
            self._console.get("/account", self.account),
            self._console.post("/account", self.change_password),
        ]

    async def by_password(self, request: web.Request) -> web.Response:
        _refuse_other_sites(request)
        form = await request.post()
        name, after = storable(str(form.get("name", ""))).strip()[:_LONGEST_NAME], str(form.get("next", "/"))
        try:
            await self._check(request, name, str(form.get("password", "")))
        except Problem as refusal:
            return self._console.sign_in_form(
                request, refusal.status, problem=str(refusal), name=name, next=after
            )
        return self._welcome(await self._database.write(self._begin, name), after)

    async def _check(self, request: web.Request, name: str, password: str) -> None:
        asked = (self._console.access.client(request), name, self._relay.clock.now())
        # Reading first spares the database's writer a flood of refused guesses.
        if await self._database.read(accounts.is_throttled, *asked) or not await self._database.write(
            accounts.count_attempt, *asked
        ):
            raise Problem(
                429, f"Too many tries. Wait {format_duration(accounts.ATTEMPT_WINDOW)} and try again."
            )
        account = await self._database.read(accounts.find, name)
        async with self._hashing:
            right = await asyncio.to_thread(
                passwords.matches, password, account.password if account else None
            )
        if not right:
            # What was typed is logged only if it is a real name, since it may be a password in the wrong box.
            whom = account.name if account else "an unknown name"
            await self._database.write(
                events.append, asked[2], f"client:{asked[0]}", Kind.SIGN_IN_FAILED, whom
            )
            raise Problem(401, "That name and password do not match.")
        await self._database.write(accounts.forgive, asked[0], name)

    async def show_link(self, request: web.Request) -> web.Response:
        """Previewers open links, so it takes a button to use one up."""
        return self._console.sign_in_form(request, link=request.match_info["link"])

    async def by_link(self, request: web.Request) -> web.Response:
        _refuse_other_sites(request)
        link, now = request.match_info["link"], self._relay.clock.now()
        known = await self._database.read(accounts.holder_of, link, now, is_link=True)
        if known and (secret := await self._database.write(self._use_link, link)):
            return self._welcome(secret, "/")
        refusal = self._console.access.refuse(
            request, Problem(401, "This link has been used, or has expired.")
        )
        return self._console.sign_in_form(request, refusal.status, problem=str(refusal))

    def _use_link(self, connection: sa.Connection, link: str) -> str | None:
        account = accounts.holder_of(connection, link, self._relay.clock.now(), is_link=True)
        accounts.end_pass(connection, link)
        return self._begin(connection, account.name) if account else None

    def _begin(self, connection: sa.Connection, name: str) -> str:
        now = self._relay.clock.now()
        events.append(connection, now, f"person:{accounts.named(connection, name).name}", Kind.SIGNED_IN)
        return accounts.new_pass(connection, name, now, self._relay.settings.console.session, is_link=False)

    def _welcome(self, secret: str, after: str) -> web.Response:
        response = self._console.redirect(after if _OWN_PATH.fullmatch(after) else "/")
        self._console.set_cookie(response, SESSION_COOKIE, secret, max_age=int(_COOKIE_LIFE.total_seconds()))
        return response

    async def sign_out(self, visit: Visit) -> web.Response:
        await self._database.write(accounts.end_pass, visit.request.cookies[SESSION_COOKIE])
        return visit.redirect("/")

    async def account(self, visit: Visit, status: int = 200, **problems: str) -> web.Response:
        account = await self._database.read(accounts.named, visit.person.name)
        values = {"has_password": account.password is not None, "shortest": passwords.SHORTEST}
        return await visit.page("console/account.html", status, problems=problems, **values)

    async def change_password(self, visit: Visit) -> web.Response:
        name = visit.person.name
        try:
            if (await self._database.read(accounts.named, name)).password is not None:
                await self._check(visit.request, name, str(visit.form.get("current", "")))
            hashed = await asyncio.to_thread(passwords.hash_password, str(visit.form.get("new", "")))
        except Problem as refusal:
            return await self.account(visit, refusal.status, current=str(refusal))
        except InputError as error:
            return await self.account(visit, 422, new=f"{str(error).capitalize()}.")
        await self._database.write(
            accounts.set_password, name, hashed, self._relay.clock.now(), visit.person.actor
        )
        return self._welcome(await self._database.write(self._begin, name), "/")


def _refuse_other_sites(request: web.Request) -> None:
    """There is no session yet to tie a token to, so the browser's own word must do."""
    if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        raise Problem(403, "Sign in from the hub's own page.")
