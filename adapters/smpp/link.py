"""Keeps a channel bound to its SMSC: binds, tests the link, and binds again when it drops."""

import asyncio
import ssl
import time
from contextlib import suppress

from adapters.link import HeldLink
from adapters.smpp.pdu import Command, bind_body
from adapters.smpp.session import Session, Store
from adapters.smpp.settings import SmppSettings
from adapters.smpp.status import BAD_CREDENTIALS, describe
from broker.channel import Context
from broker.channel.backoff import Backoff

# In seconds.
_CREDENTIALS_PAUSE = 30.0  # operators lock an account that keeps trying a wrong password
_UNBIND_WAIT = 1.0


class Link(HeldLink[Session]):
    def __init__(self, settings: SmppSettings, context: Context, store: Store) -> None:
        peer = f"{settings.host}:{settings.port}"
        super().__init__(context, peer, settings.timeout.total_seconds(), "not bound yet")
        self._settings = settings
        self._store = store

    async def keep_bound(self, password: str) -> None:
        backoff = Backoff()
        while not self._stopped:
            self._settled.clear()
            status = await self._bind(password)
            began = time.monotonic()
            if session := self._session:
                try:
                    await self._report()
                    await self._keep_alive(session)
                finally:
                    session.end("the hub closed the connection")
            pause = backoff.next_pause(time.monotonic() - began)
            await self._report()
            await asyncio.sleep(_CREDENTIALS_PAUSE if status in BAD_CREDENTIALS else pause)

    async def stop(self) -> None:
        self._stopped = True
        if session := self.session:
            self._session, self._fault = None, "the hub is stopping"
            await session.unbind(_UNBIND_WAIT)

    async def _bind(self, password: str) -> int | None:
        """The SMSC's status, if it gave one."""
        settings = self._settings
        if self._session:
            self._fault = self._session.ended or self._fault
            self._session = None
        session = None
        try:
            async with asyncio.timeout(self._timeout):
                _, session = await asyncio.get_running_loop().create_connection(
                    lambda: Session(self._store), settings.host, settings.port, ssl=self._tls()
                )
                body = bind_body(settings.system_id, password, settings.system_type)
                answer = await session.request(Command.BIND_TRANSCEIVER, body)
            if answer is None:
                self._fault = f"while binding, {session.ended}"
                return None
            if answer.status or answer.command == Command.GENERIC_NACK:
                self._fault = f"the SMSC refused the bind: {describe(answer.status)}"
            elif not self._stopped:
                self._session = session
            return answer.status
        except TimeoutError:
            self._fault = f"no answer {'to the bind ' if session else ''}in {self._timeout:g} s"
        except (OSError, ValueError) as error:  # a malformed host name is a ValueError
            self._fault = f"cannot connect: {error}"
        finally:
            if session and session is not self._session:
                session.end("not bound")
        return None

    def _tls(self) -> ssl.SSLContext | None:
        authority = self._settings.tls_ca
        if not (self._settings.tls or authority):
            return None
        try:
            return ssl.create_default_context(cafile=authority)
        except OSError as error:
            raise OSError(f"tls_ca {authority} cannot be read: {error.strerror}") from None

    async def _keep_alive(self, session: Session) -> None:
        while not session.ended:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._settings.enquire_every.total_seconds()):
                    await session.needs_attention.wait()
            session.needs_attention.clear()
            if not await session.is_alive(self._timeout):
                session.end(f"no answer to enquire_link in {self._timeout:g} s")
