"""Rings each guardian's phone, says the message, and takes a key as their answer."""

import asyncio
from contextlib import suppress
from datetime import datetime, timedelta

import phonenumbers

from adapters.sip.audio_cache import AudioCache, Programme
from adapters.sip.call import Call
from adapters.sip.conversation import Conversation
from adapters.sip.link import TrunkError
from adapters.sip.media import Media, MediaError
from adapters.sip.script import write_script
from adapters.sip.settings import SipSettings
from adapters.sip.speech import SpeechError
from adapters.sip.trunk import Trunk
from adapters.sip.wire import Packet
from broker.channel import Abilities, Adapter, Answer, Delivery, Health, Message, Outcome, Rendering, Trouble
from broker.channel.phones import phone_number

_NO_SUCH_NUMBER = frozenset({404, 410, 484, 485, 604})
_NOT_NOW = frozenset({408, 480, 486, 487, 600, 603})
_ACCOUNT_REFUSED = frozenset({401, 402, 407})
_FAILURES_THAT_BLAME_THE_TRUNK = 3  # to different numbers, with nothing getting through between
_COMPLAIN_EVERY = timedelta(minutes=10)
_NOT_RUNG = Outcome(Answer.ACCEPTED, "not rung: this phone has had the same advice, and it was answered")


class SipAdapter(Adapter[SipSettings]):
    Settings = SipSettings
    abilities = Abilities(two_way=True, receipts=True, single=True, model="FXP", rings=True)

    @classmethod
    def check_address(cls, address: str, country: str | None) -> str:
        return phone_number(address, country)

    def render(self, message: Message) -> Rendering:
        script = write_script(message, self.settings)
        return Rendering(script.text, seconds=round(script.seconds, 1))

    async def start(self) -> None:
        self._trunk = Trunk(self.settings)
        self._media = Media(self.settings.rtp_ports)
        self._audio_cache = AudioCache(self.settings, self._complain)
        self._calls: set[Call] = set()
        self._failing: set[str] = set()
        self._resting: tuple[datetime, str] | None = None
        self._complaints: dict[str, datetime] = {}

    async def stop(self) -> None:
        await asyncio.gather(*(call.hang_up() for call in self._calls))
        await self._trunk.close()
        await self._media.stop()
        await self._audio_cache.stop()

    async def probe(self) -> Health:
        # Many trunks answer anyone's probe, and show what is wrong only when a call is made.
        if self._resting and self.context.now() < self._resting[0]:
            return Health(False, self._resting[1])
        try:
            await self._trunk.check()
        except TrunkError as error:
            return Health(False, str(error))
        return Health(True)

    async def send(self, delivery: Delivery) -> Outcome:
        """Lasts as long as the call, so that `concurrency` counts lines."""
        if delivery.message.routine:
            return _NOT_RUNG
        try:
            return await self._call(delivery, await self._audio_cache.programme(delivery.message))
        except SpeechError as error:
            return Outcome.try_again(str(error))
        except TrunkError as error:
            return Outcome.try_again(str(error), route_down=True)
        except MediaError as error:
            await self._complain(str(error))
            return Outcome.try_again(str(error))

    async def _call(self, delivery: Delivery, programme: Programme) -> Outcome:
        settings = self.settings
        if (link := self._trunk.link) is None:
            raise TrunkError("the trunk has not answered a probe")
        stream = await self._media.open(link.local_host)
        call = Call(self._trunk, link, stream)
        self._calls.add(call)
        try:
            answer = None
            with suppress(TimeoutError):
                async with asyncio.timeout(settings.ring_for.total_seconds()):
                    caller = settings.caller_id or settings.username
                    answer = await call.dial(caller, self._dialled(delivery.address))
            if answer is None:
                return Outcome.try_again("no answer", after=settings.redial_after.total_seconds())
            if answer.status >= 300:
                return self._failure(delivery.address, answer)
            if stream.far is None:
                return self._doubt(delivery.address, "the call was answered without G.711 audio")
            self._failing.clear()
            await Conversation(self.context, delivery, programme, stream).hold(
                settings.max_call.total_seconds()
            )
            return Outcome.accepted(delivered=True)
        finally:
            stream.close()
            self._calls.discard(call)
            await call.hang_up()

    def _dialled(self, address: str) -> str:
        prefix = self.settings.dial_prefix
        number = phonenumbers.parse(address)
        at_home = number.country_code == phonenumbers.country_code_for_region(self.context.country or "ZZ")
        if self.settings.number_format == "national" and at_home:
            written = phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.NATIONAL)
            return (prefix or "") + "".join(filter(str.isdigit, written))
        return ("+" if prefix is None else prefix) + address.removeprefix("+")

    def _failure(self, address: str, answer: Packet) -> Outcome:
        if answer.status in _NO_SUCH_NUMBER:
            return Outcome.refused(f"SIP {answer.verdict}")
        if answer.status in _NOT_NOW:
            self._failing.clear()
            return Outcome.try_again(
                f"SIP {answer.verdict}", after=self.settings.redial_after.total_seconds()
            )
        if answer.status in _ACCOUNT_REFUSED:
            return self._rest(f"the trunk refuses the username, password or account ({answer.verdict})")
        return self._doubt(address, f"SIP {answer.verdict}")

    def _doubt(self, address: str, detail: str) -> Outcome:
        """A 403 or 503 may be about one number or about them all, and one number must not rest the route."""
        self._failing.add(address)
        if len(self._failing) < _FAILURES_THAT_BLAME_THE_TRUNK:
            return Outcome.try_again(detail)
        self._failing.clear()
        return self._rest(f"calls to several numbers have failed: {detail}")

    def _rest(self, detail: str) -> Outcome:
        self._resting = self.context.now() + self.settings.probe_every, detail
        return Outcome.try_again(detail, route_down=True)

    async def _complain(self, text: str) -> None:
        now = self.context.now()
        self._complaints = {
            old: when for old, when in self._complaints.items() if now - when < _COMPLAIN_EVERY
        }
        if text not in self._complaints:
            self._complaints[text] = now
            await self.context.report(Trouble(text))
