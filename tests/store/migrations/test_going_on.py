"""Starts a hub and a station on what a release stored, against simulated networks, and lets them go on."""

import secrets
import shutil
import socket
from datetime import timedelta

import pytest

from adapters.cbsp.wire import Kind
from broker.clock import Clock
from broker.hub import running_hub
from broker.upkeep.in_force import InForce
from broker.upkeep.restore import restore
from field.simulators.bsc import SimulatedBsc
from field.simulators.modbus import SimulatedRelayBoard
from field.simulators.smsc import SimulatedSmsc
from field.station.running import running_station
from field.station.settings import station_from
from tests.console import Visitor
from tests.store.migrations import keys
from tests.store.migrations.released import give_key
from tests.store.migrations.trials import REBUILD_EVERY_TABLE
from tests.support import eventually, free_port


class ResumedClock(Clock):
    """Runs on from a moment after the release was stopped."""

    def __init__(self, released):
        self._behind = super().now() - released.stopped_at - timedelta(seconds=40)

    def now(self):
        return super().now() - self._behind


class Resumed:
    def __init__(self, live, released):
        self.live, self.released, self.facts = live, released, released.facts
        self.key, self.clock = secrets.token_bytes(32), ResumedClock(released)
        self.warning = f"/api/v1/alerts/{self.facts['warning']}"
        self.smscs = {}

    async def _started(self, peer):
        await peer.start()
        self.live.stack.push_async_callback(peer.stop)
        return peer

    async def start_hub(self, url):
        """Use the release's settings, with new simulators in place of the old.

        Relay boards, operators' centres and feeds are left out: the dumps name their old ports.
        """
        settings, channels = self.facts["settings"], {}
        for name, channel in settings["channels"].items():
            if channel["adapter"] in ("smpp", "siren"):
                self.smscs[name] = await self._started(SimulatedSmsc("hub", "pretend"))
                channel.get("sms", channel)["port"] = self.smscs[name].port
            elif channel["adapter"] == "cbsp":
                self.bsc = await self._started(
                    SimulatedBsc(map(tuple, self.facts["cells"]), now=self.clock.now)
                )
                channel["port"] = self.bsc.port
            elif channel["adapter"] == "flute":
                dish = self.live.stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
                dish.bind(("127.0.0.1", 0))
                channel["port"] = dish.getsockname()[1]
            elif channel["adapter"] != "web":
                continue
            channels[name] = channel
        sources = {name: source for name, source in settings["sources"].items() if "url" not in source}
        shutil.copy(self.released.folder / "cells.csv", self.live.folder)
        give_key(url, self.key)
        self.live.configure(**settings | {"hub": {"database": url}, "channels": channels, "sources": sources})
        await self.live.stack.enter_async_context(running_hub(self.live.settings, self.clock))
        self.live.token = self.facts["tokens"]["admin"]

    async def start_station(self):
        """It hears no satellite, so all that it knows comes from its state file."""
        own = self.facts["station"]
        secret = keys.device_secret(self.key, own["unit"])
        self.released.station(self.live.folder / "station.db", secret)
        self.board = await self._started(SimulatedRelayBoard())
        paths = {"listen": f"127.0.0.1:{free_port()}", "return_urls": [f"{self.live.url}/c/sky/returns"]}
        table = {
            "station": own | paths | {"hub_key": keys.public_key(self.key), "trust_clock": True},
            "secrets": {own["unit"]: secret.hex()},
            "satellite": {"listen": f"127.0.0.1:{free_port(socket.SOCK_DGRAM)}"},
            "siren": {"modbus": self.board.address(0)},
        }
        running = running_station(station_from(table, self.live.folder), self.clock)
        return (await self.live.stack.enter_async_context(running))[0]

    async def has_answered(self, name):
        communities = (await self.live.get(self.warning))["communities"]
        return bool(next(one for one in communities if one["name"] == name)["acknowledged_at"])


@pytest.fixture
def resumed(live, released, monkeypatch):
    monkeypatch.setenv("TEST_SECRET", "pretend")
    return Resumed(live, released)


def cut_to(old, new):
    """Return `new` without the keys that `old` lacks, since a later release may say more."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: cut_to(old[key], value) for key, value in new.items() if key in old}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return list(map(cut_to, old, new))
    return new


async def assert_unsent_warnings_go_out(resumed):
    """One was queued, one was being sent, and one had not been planned yet."""
    for channel, (number, event) in resumed.facts["unsent"].items():
        texts = resumed.smscs[channel].texts
        await eventually(lambda: any(t.number == number and event in t.text for t in texts))  # noqa: B023


async def test_a_hub_says_what_the_release_said_and_lets_the_same_people_in(resumed, old_database):
    await resumed.start_hub(old_database)
    live, facts = resumed.live, resumed.facts
    for path, answer in facts["answers"].items():
        assert cut_to(answer, await live.get(path)) == answer, path

    tokens = (*facts["tokens"].values(), facts["revoked_token"])
    statuses = [(await live.request("GET", "/api/v1/alerts", token)).status for token in tokens]
    assert statuses == [200] * len(facts["tokens"]) + [401]
    person = Visitor(live)
    assert (await person.post("/sign-in", name=facts["account"], password=facts["password"])).status == 303
    assert "கிழக்கு" in await person.text(facts["worksheet"])

    path, version = (
        f"/api/v1/drafts/{facts['draft']['draft']}/approval",
        {"version": facts["draft"]["version"]},
    )
    assert (await live.request("POST", path, facts["tokens"]["approver"], json=version)).status == 201


async def test_a_live_warning_goes_on_and_is_answered_and_cancelled(resumed, old_database, trials):
    trials.add(REBUILD_EVERY_TABLE)
    await resumed.start_hub(old_database)
    live, facts = resumed.live, resumed.facts
    await assert_unsent_warnings_go_out(resumed)

    silent = facts["unanswered"]
    assert not await resumed.has_answered(silent["community"])
    assert (await live.request("POST", keys.acknowledgment_path(resumed.key, silent["delivery"]), None)).ok
    assert await resumed.has_answered(silent["community"])

    assert not await resumed.has_answered(facts["station"]["community"])
    station = await resumed.start_station()
    await eventually(lambda: resumed.board.coils[0])
    [shown] = [entry for entry in station.showing if entry.bulletin.alarm]
    assert (shown.bulletin.alert_id, shown.stage) == (facts["warning"], "acknowledged")
    await eventually(lambda: not station.outbox.waiting)
    assert await resumed.has_answered(facts["station"]["community"])
    newest = next(one for one in (await live.get("/api/v1/attention"))["items"] if one["kind"] == "report")
    assert (newest["community"], newest["detail"]) == (facts["station"]["community"], facts["report"])

    # Only the adapter's stored state says under which serial numbers the release broadcast the warning.
    cancel = await live.request("POST", f"{resumed.warning}/cancel", json={})
    assert cancel.status == 201
    on_air = set(map(tuple, facts["on_air"]))
    assert on_air
    await eventually(lambda: on_air <= {pdu.subject for pdu in resumed.bsc.requests if pdu.kind == Kind.KILL})

    async def siren_is_told():
        path = f"/api/v1/alerts/{(await cancel.json())['id']}/deliveries"
        return ("horn", "sent") in [(one["channel"], one["state"]) for one in (await live.get(path))["items"]]

    await eventually(siren_is_told)


async def test_a_hub_restored_from_its_backup_sends_what_was_waiting(
    resumed, released, either_database, tmp_path
):
    saved = released.backup(tmp_path / "saved")
    restore(either_database, saved, resumed.clock.now(), "test", in_force=InForce.RESUME)
    await resumed.start_hub(either_database)
    await assert_unsent_warnings_go_out(resumed)
