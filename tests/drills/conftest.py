from datetime import timedelta

import pytest

from broker.cap.write import write_alert
from broker.drills.definition import Definition
from broker.drills.evaluation import Evaluation
from broker.drills.service import Drills
from broker.issuing.service import Issuing
from tests.alerts import alert, info

T = timedelta(minutes=90)


class Holder:
    """Drills on the scripted hub."""

    def __init__(self, hub):
        self.hub = hub

    async def start(self, *devices, **table):
        await self.hub.start(*devices, **{"escalation": {"after": "3h"}} | table)
        await self._attach()

    async def restart(self, after=0):
        await self.hub.stop()
        self.hub.clock.advance(after)
        await self.hub.resume()
        await self._attach()

    async def _attach(self):
        self.drills = Drills(self.hub.relay, Issuing(self.hub.relay).author)
        self.evaluation = Evaluation(self.hub.settings, self.hub.database, self.hub.clock)
        self.drills.start()
        await self.settle()

    async def settle(self):
        """The conductor also works in threads, which the hub's own `settle` cannot see."""
        await self.hub.settle()
        while self.drills._conductor._turn.locked():
            async with self.drills._conductor._turn:
                pass
            await self.hub.settle()

    async def wait(self, seconds):
        self.hub.clock.advance(seconds)
        await self.settle()

    async def define(self, *where, name="March", template=None, hazard_duration=T, **fields):
        template = template or write_alert(alert(info(*where or ["Kalmunai"])))
        return await self.drills.define(Definition(name, template, hazard_duration, **fields), "test")

    async def run(self, *where, name="March", **fields):
        """The id of its alert."""
        await self.define(*where, name=name, **fields)
        run = await self.drills.run(name, "test")
        await self.settle()
        return run["alert"]

    async def close(self, name="March"):
        await self.drills.close(name, "test")
        await self.settle()

    async def states(self, name="March"):
        return [run["state"] for run in reversed((await self.drills.show(name))["runs"])]


@pytest.fixture
def holder(hub):
    return Holder(hub)
