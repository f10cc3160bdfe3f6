"""A storm that goes east at a kilometre a minute, through the real relay with a clock that the test moves."""

import asyncio
from functools import cache

import pytest
from pyproj import Geod

from broker.cap.signature import make_identity
from broker.issuing.service import Issuing
from broker.motion.orders import Correction, Start
from broker.motion.service import Motions
from broker.store import key_values
from tests.alerts import HUB, START
from tests.scripted import device

ORIGIN = (7.0, 80.0)
TEXTS = {"en": {"event": "Tornado", "instruction": "Take shelter."}}
OPERATOR = "person:operator"

identity = cache(make_identity)  # making a key is most of what a short test costs


def place(km, north_km=0, origin=ORIGIN):
    earth = Geod(ellps="WGS84")
    east, north, _ = earth.fwd(origin[1], origin[0], 90, km * 1000)
    east, north, _ = earth.fwd(east, north, 0, north_km * 1000)
    return round(north, 5), round(east, 5)


def village(km, north_km=0, address=None, origin=ORIGIN, **columns):
    """Its address is its distance along the track, unless given."""
    latitude, longitude = place(km, north_km, origin)
    row = device(f"Km {km} {north_km}", address or str(km), **columns)
    return row | {"latitude": latitude, "longitude": longitude}


def order(origin=ORIGIN, **changes):
    return Start(
        **{"status": "Actual", "texts": TEXTS, "positions": [origin], "heading": 90, "speed_kmh": 60}
        | changes
    )


class Storm:
    """It asks for the steps that are due itself, so that a test knows when they are done."""

    def __init__(self, hub):
        self.hub = hub
        self.minute = 0
        self.origin = ORIGIN

    async def over(self, *devices, **table):
        await self.hub.start(*devices, **{"escalation": {"after": "12h"}} | table)
        with self.hub.database.writing() as connection:
            for name, value in zip(("signing key", "certificate"), identity(HUB, START), strict=True):
                key_values.remember(connection, "hub", name, value)
        await self.wire()
        return self

    async def wire(self):
        self.issuing = await asyncio.to_thread(Issuing, self.hub.relay)
        self.motions = Motions(self.hub.relay, self.issuing)

    async def did(self, deciding):
        decided = await deciding
        self.tracking = decided.tracking
        await self.hub.settle()
        return decided.issued

    async def start(self, **changes):
        return await self.did(self.motions.start(order(self.origin, **changes), OPERATOR))

    async def correct(self, **fields):
        return await self.did(self.motions.correct(self.tracking, Correction(**fields), OPERATOR))

    async def observe(self, km=None, north_km=0, **fields):
        seen = place(self.minute if km is None else km, north_km, self.origin)
        return await self.correct(positions=[seen], **fields)

    async def go(self, minutes, every=1):
        for _ in range(minutes // every):
            self.minute += every
            await self.hub.wait(60 * every)
            await self.step()

    async def step(self):
        await self.motions.stepper.step_due()
        await self.hub.settle()

    async def state(self):
        return (await self.motions.summary(self.tracking))["state"]

    def attention(self):
        return [call.detail for call in self.hub.attention("motion")]

    def count(self, table):
        with self.hub.database.reading() as connection:
            return connection.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar()


@pytest.fixture
def storm(hub):
    return Storm(hub)
