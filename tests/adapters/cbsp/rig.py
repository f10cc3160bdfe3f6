"""A real hub with a `cbsp` channel, whose cells file has one small cell at each of the test places."""

from datetime import UTC, datetime, timedelta

from broker.cap.write import write_alert
from broker.clock import Clock
from broker.hub import running_hub
from tests.adapters.cbsp.osmo_bsc import CELLS, LAC
from tests.alerts import HUB, PLACES, alert
from tests.live import sent_now
from tests.sqlite import copy_migrated
from tests.support import eventually

CI = dict(zip(PLACES, CELLS, strict=True))
KALMUNAI, PANAMA, TANGALLE, KANDY = ((LAC, ci) for ci in CI.values())


def write_cells(folder, identities=CI):
    rows = ["cell_id,latitude,longitude,lac,ci"]
    rows += [f"{name},{PLACES[name][0]},{PLACES[name][1]},{LAC},{ci}" for name, ci in identities.items()]
    (folder / "next.csv").write_text("\n".join(rows) + "\n")
    return str((folder / "next.csv").replace(folder / "cells.csv"))


def warning(*infos, **fields):
    """Makes an alert of this hub's own unless told otherwise, so that none of its stand-downs waits."""
    return sent_now(alert(*infos, **{"sender": HUB} | fields))


class SkippingClock(Clock):
    skipped = timedelta()

    def now(self):
        return datetime.now(UTC) + self.skipped


class WatchedClock(SkippingClock):
    """Ends every wait early, so that the hub's timers notice a skip."""

    async def wait(self, seconds, wake=None):
        await super().wait(min(seconds, 0.05), wake)


async def start_hub(live, clock=None, **settings):
    if not (live.folder / "cells.csv").exists():
        write_cells(live.folder)
    channel = {"adapter": "cbsp", "host": "127.0.0.1", "cells": "cells.csv", "method": "tower"}
    live.configure(channels={"cells": channel | settings})
    copy_migrated(live.settings.hub.database_url)
    live.relay = (await live.stack.enter_async_context(running_hub(live.settings, clock or Clock()))).relay
    if not hasattr(live, "token"):
        live.token = live.new_token("issuer")


async def carried(live, message, ends=("sent", "delivered")):
    """Issues it and waits for its delivery to end. Returns its path, and its findings by code."""
    response = await live.request("POST", "/api/v1/alerts", data=write_alert(message))
    assert response.status == 201, await response.text()
    answer = await response.json()
    path = f"/api/v1/alerts/{answer['id']}"

    async def ended():
        # A receipt can come while the attempt is still writing other messages, or reporting failures.
        return set(await live.states(path)) & set(ends) and not live.relay.dispatchers["cells"]._workers

    await eventually(ended)
    return path, {finding["code"]: finding["message"] for finding in answer["findings"]}


def troubles(live):
    query = "SELECT detail FROM event WHERE kind = 'trouble' ORDER BY id"
    with live.relay.database.reading() as connection:
        return connection.exec_driver_sql(query).scalars().all()
