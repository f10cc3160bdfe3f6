"""A stand-in for the hub, so that an adapter can be tested alone against its far end."""

import asyncio
import hashlib
import itertools
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta

import shapely
from aiohttp import web

from broker.cap.model import Alert, Category, Certainty, Info, MsgType, Scope, Severity, Status, Urgency
from broker.cap.write import write_alert
from broker.channel import Delivery, Device, Message, Purpose, Wording
from broker.channel.phrases import Phrasebook
from broker.geo.area import region_of
from tests.support import free_port

TEXTS = {
    "en": ("Tsunami warning", "Move to high ground now."),
    "si": ("සුනාමි අනතුරු ඇඟවීම", "වෙරළබඩ ප්‍රදේශවලින් වහාම ඉවත් වී උස් බිමකට යන්න. නැවත දැනුම් දෙන තුරු එහි සිටින්න."),
    "ta": ("சுனாமி எச்சரிக்கை", "கடற்கரையை விட்டு உடனே உயரமான இடத்திற்குச் செல்லுங்கள். மறு அறிவித்தல் வரை அங்கே இருங்கள்."),
}
_numbers = itertools.count(1)


def make_message(language="en", *, drill=False, purpose=Purpose.WARNING, incident="i1", **pieces):
    """`pieces` replace those of the wording."""
    number = next(_numbers)
    phrases = Phrasebook()[language]
    event, instruction = TEXTS[language]
    words = {"event": event, "instruction": instruction, "drill": phrases["drill"] if drill else ""}
    wording = Wording(**words | {"reply": phrases["reply"].format(code=12)} | pieces)
    info = Info(
        language=language,
        categories=(Category.GEO,),
        event=wording.event,
        urgency=Urgency.IMMEDIATE,
        severity=Severity.EXTREME,
        certainty=Certainty.OBSERVED,
        instruction=wording.instruction or None,
    )
    alert = Alert(
        identifier=f"test-{number}",
        sender="hub@example.org",
        sent=datetime.now(UTC).replace(microsecond=0),
        status=Status.EXERCISE if drill else Status.ACTUAL,
        msg_type=MsgType.ALERT,
        scope=Scope.PUBLIC,
        infos=(info,),
    )
    cap = write_alert(alert)
    return Message(
        f"a{number}", incident, alert, cap, purpose, info, wording, language, phrases, priority=144
    )


def make_delivery(address, message=None):
    message = message or make_message()
    name = f"{message.alert_id}-{next(_numbers)}"
    expires = datetime.now(UTC) + timedelta(hours=1)
    return Delivery(name, address, message, f"http://127.0.0.1/a/{name}", expires, "Kalmunai")


class StandInHub:
    """The contract's `Context`, in memory."""

    def __init__(self):
        self.channel = "test"
        self.country = "LK"
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}/c/test"
        self.events = []
        self.deliveries = []  # what `live` answers from
        self.retired = set()
        self.language = "en"  # of every guardian
        self.memory = {}
        self._tasks = []

    def now(self):
        return datetime.now(UTC)

    def key(self, purpose):
        return hashlib.sha256(purpose.encode()).digest()

    async def report(self, event):
        self.events.append(event)

    def reported(self, kind):
        return [event for event in self.events if isinstance(event, kind)]

    async def live(self, address=None):
        return [delivery for delivery in self.deliveries if address in (None, delivery.address)]

    async def device(self, address):
        if address in self.retired:
            return None
        return Device("Kalmunai", self.language, Phrasebook()[self.language])

    async def ground(self, info):
        return shapely.union_all([region.geometry for area in info.areas if (region := region_of(area))])

    async def recall(self, key):
        return self.memory.get(key)

    async def remember(self, key, value):
        self.memory[key] = value

    async def recall_each(self, keys):
        return {key: self.memory[key] for key in keys if self.memory.get(key) is not None}

    async def recall_under(self, prefix):
        return await self.recall_each([key for key in self.memory if key.startswith(prefix)])

    async def remember_each(self, values):
        self.memory.update(values)

    def nudge(self, address):
        """There are no other nodes."""

    def spawn(self, task):
        self._tasks.append(asyncio.create_task(task()))

    @asynccontextmanager
    async def running(self, adapter_class, **settings):
        """The adapter, started, with its HTTP side served. A spawned task that raises fails the test."""
        adapter = adapter_class(adapter_class.Settings.model_validate({"adapter": "test"} | settings), self)

        async def handle(request):
            response = await adapter.handle(request, request.match_info["path"])
            return web.Response(status=404) if response is None else response

        app = web.Application()
        app.router.add_route("*", "/c/test/{path:.*}", handle)
        runner = web.AppRunner(app, shutdown_timeout=1, handler_cancellation=True)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", self.port).start()
        try:
            await adapter.start()
        except Exception:
            await runner.cleanup()
            raise
        try:
            yield adapter
        finally:
            await adapter.stop()
            tasks, self._tasks = self._tasks, []
            for task in tasks:
                task.cancel()
            endings = await asyncio.gather(*tasks, return_exceptions=True)
            await runner.cleanup()
        assert not [ending for ending in endings if isinstance(ending, Exception)]
