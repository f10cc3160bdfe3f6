"""Who may do what, and how often a stranger may try."""

import hmac
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import ip_address

from aiohttp import web

from broker.issuing.sender_binding import check_sender
from broker.relay.messages.links import local_token
from broker.relay.relay import Relay
from broker.roles import Role
from broker.store.issuing import tokens
from broker.web.problems import Problem

_WINDOW_SECONDS = 60


@dataclass(frozen=True)
class Caller:
    actor: str  # as the event log names them
    role: Role
    senders: tuple[str, ...] = ()  # that the token is bound to; none for any


class Access:
    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._local = local_token(relay.hub_key).encode()
        self._refusals: Counter[str] = Counter()
        self._window_end = 0.0

    async def require(self, request: web.Request, *roles: Role, any_sender: bool = False) -> Caller:
        """With no roles, any valid token will do. An admin may do anything.

        A change is taken to be made in the hub's own name, which a token bound to other senders may not use.
        A route that gives `any_sender` must instead pass `Caller.senders` to `Issuing`.
        """
        caller = await self._caller(request)
        if caller is None:
            detail = "Send a token as `Authorization: Bearer TOKEN`; `tocsin token create` makes one."
            raise self.refuse(request, Problem(401, detail, {"WWW-Authenticate": "Bearer"}))
        if roles and caller.role not in (*roles, Role.ADMIN):
            raise Problem(403, f"This needs the role {' or '.join(roles)}, and yours is {caller.role}.")
        if roles and request.method not in ("GET", "HEAD") and not any_sender:
            check_sender(self._relay.settings.hub.sender, caller.senders)
        return caller

    async def _caller(self, request: web.Request) -> Caller | None:
        scheme, _, secret = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            return None
        if hmac.compare_digest(secret.encode(errors="replace"), self._local):
            return Caller("local command", Role.ADMIN)
        token = await self._relay.database.read(tokens.holder_of, secret.strip())
        return (
            Caller(f"token:{token.name}", Role(token.role), tuple(token.senders.split())) if token else None
        )

    def client(self, request: web.Request) -> str:
        """Its address. Only the proxies in `hub.proxies` are believed about whom they speak for."""
        hops = [
            hop.strip() for line in request.headers.getall("X-Forwarded-For", ()) for hop in line.split(",")
        ]
        client = request.remote or ""
        with suppress(ValueError):
            while hops and any(ip_address(client) in proxy for proxy in self._relay.settings.hub.proxies):
                client = str(ip_address(hops.pop()))
        return client

    def refuse(self, request: web.Request, problem: Problem) -> Problem:
        """Count a request with no valid credential, and past the limit answer 429 instead.

        A valid credential is never turned away, so a stranger behind the same proxy cannot block a warning.
        """
        now = self._relay.clock.monotonic()
        if now >= self._window_end:
            self._refusals.clear()
            self._window_end = now + _WINDOW_SECONDS
        self._refusals[self.client(request)] += 1
        limit = self._relay.settings.limits.bad_requests_a_minute
        if self._refusals[self.client(request)] <= limit:
            return problem
        detail = (
            f"More than {limit} requests a minute had no valid credential (limits.bad_requests_a_minute)."
        )
        return Problem(429, detail, {"Retry-After": str(int(self._window_end - now) + 1)})
