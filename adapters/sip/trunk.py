"""Our account at a trunk: finds it, proves who we are, and asks whether it is alive."""

import asyncio
import itertools
import secrets
import socket
from collections.abc import Callable, Iterator
from contextlib import suppress
from urllib.parse import quote

from adapters.sip import digest
from adapters.sip.link import Link, Transaction, TrunkError
from adapters.sip.settings import SipSettings
from adapters.sip.wire import Headers, Packet, request

ALLOW = ("Allow", "INVITE, ACK, CANCEL, BYE, OPTIONS, INFO, UPDATE")
_MOST_CHALLENGES = 3
_REGISTRATION_SECONDS = 3600

Draft = Callable[[Headers], Packet]  # makes a request afresh, with these credentials


class Trunk:
    def __init__(self, settings: SipSettings) -> None:
        self.link: Link | None = None
        self._settings = settings
        self._password = settings.password.reveal() if settings.password else None
        self._domain = settings.domain or settings.host + f":{settings.port}" * (settings.port != 5060)
        self._probes = secrets.token_hex(12), itertools.count(1)
        self._probing = asyncio.Lock()
        self._farewells: set[asyncio.Task[None]] = set()

    def uri(self, user: str) -> str:
        return f"sip:{quote(user, safe='+*')}@{self._domain}"

    def contact(self, link: Link) -> tuple[str, str]:
        return "Contact", f"<sip:{quote(self._settings.username, safe='+*')}@{link.address}>"

    def draft(
        self,
        link: Link,
        method: str,
        uri: str,
        parties: tuple[str, str],
        series: tuple[str, Iterator[int]],
        headers: Headers = (),
        body: bytes = b"",
    ) -> Draft:
        """A request outside any call. `series` is its Call-ID and sequence numbers."""
        call_id, numbers = series
        fixed = (
            ("From", f"<{parties[0]}>;tag={secrets.token_hex(6)}"),
            ("To", f"<{parties[1]}>"),
            ("Call-ID", call_id),
            self.contact(link),
            ("User-Agent", "Tocsin"),
            ALLOW,
            *headers,
        )
        return lambda proofs: request(
            method, uri, (link.via(), ("CSeq", f"{next(numbers)} {method}"), *fixed, *proofs), body
        )

    async def ask(
        self, link: Link, draft: Draft, began: Callable[[Transaction], object] = lambda transaction: None
    ) -> Packet:
        """The final answer, once any challenge has been met. Raises TrunkError."""
        proofs: dict[str, str] = {}
        for _ in range(_MOST_CHALLENGES + 1):
            transaction = link.begin(draft(tuple(proofs.items())))
            began(transaction)
            ending = await asyncio.shield(transaction.final)
            if isinstance(ending, TrunkError):
                raise TrunkError(*ending.args)
            answer = ending
            if answer.status not in digest.CHALLENGES or self._password is None:
                break
            proof = digest.authorization(transaction.request, answer, self._settings.username, self._password)
            challenge = digest.fields_of(answer[digest.CHALLENGES[answer.status][0]])
            if proof is None or (proof[0] in proofs and challenge.get("stale", "").lower() != "true"):
                break
            proofs[proof[0]] = proof[1]
        return answer

    def hang_up(self, link: Link, invite: Packet, answer: Packet) -> asyncio.Task[None]:
        """In a task of its own, since the caller may have been cancelled."""
        numbers = itertools.count(invite.sequence + 1)

        async def say_bye() -> None:
            with suppress(TrunkError):
                await self.ask(
                    link, lambda proof: link.in_dialog(invite, answer, "BYE", next(numbers), proof)
                )

        task = asyncio.create_task(say_bye())
        self._farewells.add(task)
        task.add_done_callback(self._farewells.discard)
        return task

    async def check(self) -> None:
        """Raises TrunkError unless one of the trunk's addresses is in service and takes our password."""
        async with self._probing:
            fault = TrunkError(f"cannot look up {self._settings.host}")
            if self.link:
                try:
                    return await self._probe(self.link)
                except TrunkError as error:
                    if self.link.calls:
                        raise  # they may yet be heard to the end
                    fault = error
            tried = self.link.trunk if self.link else None
            for address in await self._addresses():
                if address != tried:
                    try:
                        return await self._probe(await self._open(address))
                    except TrunkError as error:
                        fault = error
            await self._drop_link()  # our own address may have changed too
            raise fault

    async def close(self) -> None:
        if self._farewells:
            await asyncio.wait(self._farewells, timeout=1)
        await self._drop_link()
        await asyncio.gather(*self._farewells)

    async def _addresses(self) -> list[tuple[str, int]]:
        host, port = self._settings.host, self._settings.port
        try:
            found = await asyncio.get_running_loop().getaddrinfo(
                host, port, family=socket.AF_INET, type=socket.SOCK_DGRAM
            )
        except (OSError, UnicodeError):
            return []
        return [(str(entry[4][0]), port) for entry in found]

    async def _drop_link(self) -> None:
        link, self.link = self.link, None
        if link:
            link.close()
            await asyncio.sleep(0)  # its port is freed on the loop's next turn

    async def _open(self, address: tuple[str, int]) -> Link:
        await self._drop_link()
        public = self._settings.public_address
        link = Link(str(public) if public else None)
        link.on_stray_answer = lambda invite, answer: self.hang_up(link, invite, answer)
        try:
            await link.open(address, self._settings.local_port)
        except OSError as error:
            raise TrunkError(f"cannot open a socket to the trunk: {error.strerror}") from None
        self.link = link
        return link

    async def _probe(self, link: Link) -> None:
        us, them = self.uri(self._settings.username), f"sip:{self._domain}"
        registers = self._settings.probe == "register"
        if registers:
            expires = (("Expires", str(_REGISTRATION_SECONDS)),)
            draft = self.draft(link, "REGISTER", them, (us, us), self._probes, expires)
        else:
            draft = self.draft(link, "OPTIONS", them, (us, them), (secrets.token_hex(12), itertools.count(1)))
        asked: list[Transaction] = []
        answer = await self.ask(link, draft, asked.append)
        if answer.status in digest.CHALLENGES or (answer.status == 403 and len(asked) > 1):
            raise TrunkError(f"the trunk refuses the username or password ({answer.verdict})")
        # Many trunks in good health answer OPTIONS with 403, 404, 405 or 501.
        if answer.status in (408, 500, 502, 503, 504) or (registers and answer.status >= 300):
            raise TrunkError(f"the trunk answers {answer.verdict}")
