"""An agency's web server on loopback, and sources on the scripted hub."""

import hashlib

import aiohttp
import pytest
from aiohttp import web

from broker.cap.write import write_alert
from broker.issuing.service import Issuing
from broker.sources.poll import Poller
from broker.sources.service import Sources
from broker.store.sources import items, sources
from broker.store.sources.items import ItemState
from tests.scripted import device
from tests.support import free_port


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """Real feeds link to real agencies. Were the host rule to break, no test would reach one."""
    resolve, strays = aiohttp.TCPConnector._resolve_host, []

    async def guarded(self, host, port, traces=None):
        if host not in ("127.0.0.1", "localhost"):
            strays.append(host)
            raise OSError("not loopback")
        return await resolve(self, "127.0.0.1", port, traces)

    monkeypatch.setattr(aiohttp.TCPConnector, "_resolve_host", guarded)
    yield
    assert not strays


class Agency:
    def __init__(self):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.pages = {}  # bytes, or a handler
        self.requests = []  # of path and status
        self.posted = []

    async def answer(self, request):
        page = self.pages.get(request.path)
        if page is None:
            response = web.Response(status=404)
        elif callable(page):
            response = await page(request)
        elif request.method == "POST":
            self.posted.append(await request.read())
            response = web.Response()
        elif request.headers.get("If-None-Match") == (tag := f'"{hashlib.sha256(page).hexdigest()}"'):
            response = web.Response(status=304)
        else:
            response = web.Response(body=page, headers={"ETag": tag})
        self.requests.append((request.path, response.status))
        return response

    def publish(self, *entries):
        """Each is an alert, or a link."""
        links = []
        for entry in entries:
            links.append(entry if isinstance(entry, str) else f"/{entry.identifier}.xml")
            if not isinstance(entry, str):
                self.pages[links[-1]] = write_alert(entry)
        listed = "".join(f"<item><link>{link}</link></item>" for link in links)
        self.pages["/feed"] = f"<rss><channel>{listed}</channel></rss>".encode()


@pytest.fixture
async def agency():
    agency = Agency()
    runner = web.ServerRunner(web.Server(agency.answer), shutdown_timeout=0.01)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", agency.port).start()
    yield agency
    await runner.cleanup()


class Rig:
    """Nothing runs by itself: a test polls and pushes."""

    def __init__(self, hub):
        self.hub = hub

    async def start(self, source=None, others=None, **table):
        source = source or {}
        own = source if source.keys() & {"url", "mqtt"} else {"secret": "s"} | source
        devices = device("Kalmunai", "k", language="ta"), device("Panama", "p")
        await self.hub.start(*devices, sources={"met": own} | (others or {}), **table)
        self._wire()

    def _wire(self):
        self.issuing = Issuing(self.hub.relay)
        self.sources = Sources(self.hub.relay, self.issuing)
        self.incoming = self.sources.incoming

    async def restart(self):
        await self.hub.stop()
        await self.hub.resume()
        self._wire()

    async def push(self, message, name="met"):
        """Its item, or None."""
        taken = await self.incoming.pushed(
            name, message if isinstance(message, bytes) else write_alert(message)
        )
        await self.hub.settle()
        return taken.items[0] if taken.items else None

    async def poll(self):
        await Poller(self.hub.relay, self.incoming, "met").poll()
        await self.hub.settle()

    async def relay(self, item, *translations):
        item = await self.incoming.relay(item.public_id, "person:issuer", translations)
        await self.hub.settle()
        return item

    def read(self, query, *arguments):
        with self.hub.database.reading() as connection:
            return query(connection, *arguments)

    def state(self, item):
        return self.read(items.by_id, item.id).state

    def states(self):
        return {item.identifier: item.state for item in self.read(items.in_states, list(ItemState))}

    def health(self):
        return self.read(sources.health)[0]


@pytest.fixture
def rig(hub):
    return Rig(hub)
