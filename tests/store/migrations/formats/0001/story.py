"""Fills a hub and a station of release c8989f9, against simulated networks, and stops them in mid-warning.

`record.py` runs this under that release. The names that it imports are the release's, so do not update them.
"""

import asyncio
import json
import os
import socket
import sqlite3
from contextlib import AsyncExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from unittest.mock import patch

import shapely
from aiohttp import web

from broker.cap.write import write_alert
from broker.channel import Stage
from broker.clock import Clock
from broker.desk.passwords import hash_password
from broker.hub import running_hub
from broker.relay import fan_out
from broker.roster.areas import import_areas
from broker.roster.load import import_roster
from broker.store import accounts, tokens
from field.simulators.broadcast_centre import SimulatedBroadcastCentre
from field.simulators.bsc import SimulatedBsc
from field.simulators.modbus import SimulatedRelayBoard
from field.simulators.siren import SimulatedSiren
from field.simulators.smsc import SimulatedSmsc
from field.station.running import running_station
from field.station.settings import station_from
from tests.adapters.cbsp_rig import CI, write_cells
from tests.adapters.osmo_bsc import LAC
from tests.alerts import AGENCY, PLACES, alert, box, cancel, coded, info, update
from tests.certificates import certify
from tests.console import Visitor, visitor
from tests.live import LiveHub, sent_now, write_roster
from tests.scripted import device
from tests.support import eventually, free_port
from tests.web.console.composing import review

API = "/api/v1"
PASSWORD = "not a secret මුරපදය"
UNIT, SIREN = "TAN-01", "+94770000099"
NIMAL, SELVI, DEAD, GONE, HELD, WAITING, KANDY, INLAND = (f"+9477000000{n}" for n in range(1, 9))
SINHALA = {"language": "si", "event": "සුනාමි", "instruction": "වහාම උස් බිමකට යන්න. ශ්‍රී ලංකා වෙරළෙන් ඉවත් වන්න. " * 2}
TAMIL = {"language": "ta", "event": "சுனாமி", "instruction": "உடனே உயரமான இடத்திற்குச் செல்லுங்கள்."}
REPORT = 'පාලම කැඩී ඇත. பாலம் உடைந்துவிட்டது. The bridge\'s gone; 100% \\N "cut off" 🌊'
NOTICES = (4396, 4397)  # the cell broadcast identifiers of what is not a warning
MOUNTAIN = {"community": "නුවරඑළිය", "latitude": 6.9497, "longitude": 80.7891}


def roster(board, *, changed):
    kalmunai = {"population": 106_780 + changed, "geocodes": 'district="அம்பாறை" SAME=001001'}
    rows = [
        device("Kalmunai", NIMAL, guardian="නිමල් O'Brien", language="si", ally="Panama", **kalmunai),
        device("Kalmunai", DEAD, model="MOP", signal_bars=0.1 + changed),
        device("Kalmunai", SIREN, "horn"),
        device("", board.address(0), "relay") | MOUNTAIN,
        device("Kalmunai", "school", "terminal", step=1),
        device("Panama", SELVI, guardian="செல்வி", language="ta", ally="Kalmunai"),
        device("Panama", HELD, "held"),
        device("Panama", WAITING, "down"),
        device("Tangalle", UNIT, "sky", language="si"),
        device("Kandy", KANDY, "down", ally=MOUNTAIN["community"]),
        device("", INLAND, language="si") | MOUNTAIN,
        device("மட்டக்களப்பு", ally="Kalmunai", latitude=7.4123456789012, longitude=81.8301),
    ]
    retired = [
        device("Panama", GONE),
        device("Old Harbour", "pier", "terminal", latitude=8.0, longitude=81.0),
    ]
    return rows if changed else rows + retired


def near(place):
    """Return a small box, since adapters store a circle as thousands of points."""
    latitude, longitude = PLACES[place]
    return box(*(round(n, 2) for n in (latitude - 0.04, longitude - 0.04, latitude + 0.04, longitude + 0.04)))


def trilingual(*where, **fields):
    areas = [near(area) if isinstance(area, str) else area for area in where]
    return [info(*areas, **words | fields) for words in (SINHALA, TAMIL, {})]


def now():
    return datetime.now(UTC).replace(microsecond=0)


class Story:
    def __init__(self, folder, stack):
        self.folder, self.stack = folder, stack
        self.live, self.running, self.village = LiveHub(folder), AsyncExitStack(), AsyncExitStack()
        self.facts = {"password": PASSWORD, "keyed_devices": [UNIT, SIREN]}
        self.ended = []

    async def start_networks(self):
        os.environ["TEST_SECRET"] = "pretend"
        smsc = partial(SimulatedSmsc, "hub", os.environ["TEST_SECRET"])
        self.smscs = {"sms": smsc(reachable=lambda number: number != DEAD), "held": smsc(), "down": smsc()}
        self.smscs["horn"] = smsc(on_text=lambda number, text: self.siren.hear(text))
        self.bsc, self.board = SimulatedBsc([(LAC, ci) for ci in CI.values()]), SimulatedRelayBoard()
        authority = certify(self.folder, "ca", authority=True)
        server, client = (certify(self.folder, name, authority) for name in ("centre", "hub"))
        centre = SimulatedBroadcastCentre(server.certificate, server.key, authority.certificate)
        for peer in (*self.smscs.values(), self.bsc, self.board, centre):
            await peer.start()
            self.stack.push_async_callback(peer.stop)

        async def agency(request):
            feed = b"<rss><channel><item><link>/gone.xml</link></item></channel></rss>"
            return web.Response(
                body=feed, headers={"ETag": '"1"'}, status=200 if request.path == "/" else 503
            )

        runner, feed_port = web.ServerRunner(web.Server(agency)), free_port()
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", feed_port).start()
        self.stack.push_async_callback(runner.cleanup)

        def smpp(name):
            account = {"system_id": "hub", "password": "env:TEST_SECRET", "source": "1234"}
            return {"host": "127.0.0.1", "port": self.smscs[name].port} | account

        write_cells(self.folder)
        self.dish = free_port(socket.SOCK_DGRAM)
        cells = {"host": "127.0.0.1", "port": self.bsc.port, "cells": "cells.csv", "method": "tower"}
        tls = {
            "ca": authority.certificate.name,
            "certificate": client.certificate.name,
            "key": client.key.name,
        }
        self.table = self.facts["settings"] = {
            "channels": {name: {"adapter": "smpp"} | smpp(name) for name in ("sms", "held", "down")}
            | {
                "horn": {"adapter": "siren", "sms": smpp("horn")},
                "cells": {"adapter": "cbsp"} | cells,
                "sky": {"adapter": "flute", "host": "127.0.0.1", "port": self.dish, "by_position": True},
                "terminal": {"adapter": "web"},
                "relay": {"adapter": "modbus"},
                "operator": {"adapter": "operator-cap", "url": centre.url, "sender": "hub@example.org"} | tls,
            },
            "sources": {
                "met": {"secret": "env:TEST_SECRET"},
                "feed": {"url": f"http://127.0.0.1:{feed_port}/"},
            },
            "escalation": {"after": "1h"},
        }

    async def start_hub(self, **table):
        await self.running.aclose()
        self.live.configure(**self.table | table)
        hub = await self.running.enter_async_context(running_hub(self.live.settings, Clock()))
        self.relay = self.live.relay = hub.relay

    async def start_station(self, **own):
        await self.village.aclose()
        self.told = self.relay.lanes["sky"].routes[0].adapter.provision(UNIT)
        self.facts["station"] = {"community": "Tangalle", "unit": UNIT, "position": PLACES["Tangalle"]}
        own |= {"hub_key": self.told["hub_key"], "listen": f"127.0.0.1:{free_port()}"}
        table = {
            "station": self.facts["station"] | own,
            "secrets": {UNIT: self.told["secret"]},
            "satellite": {"listen": f"127.0.0.1:{self.dish}"},
            "siren": {"modbus": self.board.address(1)},
        }
        running = running_station(station_from(table, self.folder), Clock())
        self.station, _ = await self.village.enter_async_context(running)

    def rows(self, query, *values):
        with closing(sqlite3.connect(self.folder / "tocsin.db")) as file:
            return file.execute(query, values).fetchall()

    async def until(self, query, *values):
        try:
            return await eventually(lambda: self.rows(query, *values), 20)
        except TimeoutError:
            states = self.rows("SELECT alert_id, channel, device_id, state, detail FROM delivery")
            raise TimeoutError(f"no row for {query} with {values}; the deliveries are {states}") from None

    async def until_delivery(self, path, address, state):
        query = (
            "SELECT public_id || '-' || delivery.id FROM delivery JOIN alert ON alert.id = alert_id "
            "LEFT JOIN device ON device.id = device_id "
            "WHERE public_id = ? AND coalesce(address, delivery.channel) = ? AND delivery.state = ?"
        )
        return (await self.until(query, path.rpartition("/")[2], address, state))[0][0]

    async def post(self, path, token="", **options):
        response = await self.live.request("POST", path, token, **options)
        assert response.ok, await response.text()
        return await response.json() if response.content_type == "application/json" else None

    async def enrol(self, *, changed):
        path = write_roster(self.folder / "roster.csv", roster(self.board, changed=changed))
        import_roster(self.relay.database, self.live.settings, path, actor="cli:operator", replace=True)
        await self.until("SELECT 1 FROM past_community WHERE population = ?", 106_780 + changed)

    async def set_up(self):
        await self.enrol(changed=False)
        east = shapely.box(81.5, 6.5, 82, 7.6).difference(shapely.box(81.6, 7, 81.7, 7.1)).__geo_interface__
        feature = {"type": "Feature", "id": "E", "properties": {"name": "கிழக்கு"}, "geometry": east}
        (self.folder / "areas.json").write_text(
            json.dumps({"type": "FeatureCollection", "features": [feature]})
        )
        import_areas(self.relay.database, self.folder / "areas.json", "district", actor="cli:operator")
        self.facts["tokens"] = made = {}
        with self.relay.database.writing() as connection:
            for role, senders in (("admin", ()), ("approver", ()), ("issuer", (AGENCY,)), ("evaluator", ())):
                with patch("secrets.token_urlsafe", return_value=f"not-a-secret-{role}"):
                    made[role] = tokens.create(connection, role, role, now(), "cli:operator", senders)
            tokens.revoke(connection, "evaluator", now(), "cli:operator")
            self.facts["account"], self.facts["revoked_token"] = "කමලා", made.pop("evaluator")
            accounts.create(connection, "කමලා", ["issuer", "admin"], hash_password(PASSWORD), now(), "cli")
        self.live.token = made["admin"]
        assert (await Visitor(self.live).post("/sign-in", name="Nobody", password="wrong")).status == 401
        given = self.relay.lanes["horn"].routes[0].adapter.provision(SIREN)
        self.siren = SimulatedSiren(given, reply=partial(self.smscs["horn"].reply, SIREN))
        await self.siren.start()
        self.stack.push_async_callback(self.siren.stop)
        await self.start_station(return_urls=[f"{self.live.url}/c/sky/returns"])

    async def drafts_and_a_silent_village(self):
        """Leave drafts that are waiting, rejected and sent. Nobody answers the one that is sent."""
        drafts = []
        for _ in range(3):
            message = sent_now(alert(*trilingual("Kandy", event="Landslide")))
            drafts.append(await self.post(f"{API}/alerts", data=write_alert(message)))
        approver = self.facts["tokens"]["approver"]
        await self.post(f"{API}/drafts/{drafts[1]['draft']}/rejection", approver, json={"reason": "වැරදියි"})
        version = {"version": drafts[2]["version"]}
        sent = await self.post(f"{API}/drafts/{drafts[2]['draft']}/approval", approver, json=version)
        await self.until("SELECT 1 FROM target WHERE exhausted_at")
        await self.start_hub()
        ending = await self.post(
            f"{API}/alerts/{sent['id']}/all-clear", json={"instructions": {"en": "Go home."}}
        )
        await self.until_delivery(ending["id"], KANDY, "delivered")
        self.ended += [sent["id"], ending["id"]]
        self.facts["draft"] = drafts[0]

    async def drill(self):
        template = write_alert(alert(*trilingual(coded("district", "E")))).decode()
        drill = {"name": "මාර්තු பயிற்சி", "template": template, "hazard_duration": "90m"}
        path = f"{API}/drills/{(await self.post(f'{API}/drills', json=drill))['id']}"
        run = (await self.post(f"{path}/run"))["alert"]
        await self.relay.acknowledge(await self.until_delivery(run, NIMAL, "delivered"), activated=True)
        await self.until_delivery(run, GONE, "delivered")
        seen = [
            {"community": "Panama", "channel": "sms", "address": GONE, "received": True, "minutes": 9.5},
            {"community": "மட்டக்களப்பு", "received": True, "minutes": 41, "note": REPORT},
        ]
        await self.post(f"{API}/alerts/{run}/observations", json={"observations": seen})
        await self.post(f"{path}/close")
        await self.post(f"{path}/schedule", json={"cron": "0 9 1 3 *", "zone": "Asia/Colombo"})
        self.ended.append(run)

    async def cancelled_incident(self):
        first = sent_now(alert(*trilingual("Kalmunai", "Tangalle")))
        second = update(first, *trilingual(coded("district", "E"), "Tangalle"))
        for message in (first, second, cancel(second, note="අවලංගුයි")):
            path = await self.live.issue(message)
            delivery = await self.until_delivery(path, NIMAL, "delivered")
            await self.until_delivery(path, UNIT, "delivered")
            if message is first:
                await self.relay.acknowledge(delivery, activated=False)
            elif message is second:
                await self.post(f"{path}/acknowledgments", json={"community": "Panama", "note": "தொலைபேசி"})
            if message.msg_type != "Cancel":  # which goes on waiting for the terminal
                self.ended.append(path.rpartition("/")[2])
        await self.smscs["sms"].reply(NIMAL, REPORT)
        await self.until("SELECT 1 FROM event WHERE kind = 'report'")
        calls = (await self.live.get(f"{API}/attention"))["items"]
        await self.post(f"{API}/attention/seen", json={"ids": [calls[0]["id"]]})

    async def sources_worksheet_and_storm(self):
        first = sent_now(alert(*trilingual("Panama", event="Cyclone"), sender="met@example.org"))
        for message in (first, update(first, *trilingual("Panama", "Kalmunai", event="Cyclone"))):
            headers = {"CAP-Webhook-Auth": os.environ["TEST_SECRET"]}
            await self.post("/in/met", None, data=write_alert(message), headers=headers)
        screen = await review(await visitor(self.live, self.facts["account"]))
        assert screen.status == 200, screen.words
        self.facts["worksheet"] = screen.path
        texts = {"en": {"event": "Tornado", "instruction": "Take shelter."}}
        order = {
            "status": "Actual",
            "texts": texts,
            "positions": [[6.9497, 80.7]],
            "heading": 90,
            "speed_kmh": 60,
        }
        storm = await self.post(f"{API}/motions", json=order)
        await asyncio.sleep(1)
        await self.post(
            f"{API}/motions/{storm['tracking']}/corrections",
            json={"positions": [[6.9497, 80.7001]], "heading": 85, "speed_kmh": 50},
        )
        await self.until("SELECT 1 FROM source_entry")

    async def live_warning(self):
        """Leave an incident whose deliveries are in every state, and a station whose answer is waiting."""
        await self.until("SELECT 1 WHERE NOT EXISTS (SELECT 1 FROM delivery WHERE state = 'sending')")
        await self.smscs["down"].stop()
        await self.start_station()
        brief = info(near("Kandy"), event="High wind", expires=now() + timedelta(seconds=3))
        first = sent_now(alert(*trilingual("Kalmunai", "Panama", "Tangalle"), brief))
        path = await self.live.issue(first)
        await self.until_delivery(path, HELD, "delivered")
        await self.until_delivery(path, KANDY, "expired")
        self.smscs["held"].hold()
        second = replace(update(first, *trilingual("Kalmunai", "Panama", "Tangalle")), sent=now())
        path = await self.live.issue(second)
        await self.relay.acknowledge(await self.until_delivery(path, NIMAL, "delivered"), activated=True)
        for address, state in (
            (HELD, "sending"),
            (WAITING, "queued"),
            (DEAD, "failed"),
            (SIREN, "delivered"),
        ):
            await self.until_delivery(path, address, state)
        alert_id = path.rpartition("/")[2]
        [entry] = await eventually(
            lambda: [e for e in self.station.showing if e.bulletin.alert_id == alert_id and e.address]
        )
        self.station.answer(entry.bulletin.key, Stage.ACKNOWLEDGED)
        self.station.report(REPORT)
        delivery = await self.until_delivery(path, SELVI, "delivered")
        self.facts |= {
            "warning": alert_id,
            "report": REPORT,
            "unanswered": {"community": "Panama", "delivery": delivery},
            "unsent": {"held": [HELD, "Tsunami"], "down": [WAITING, "Tsunami"]},
            "on_air": [s[:2] for s in self.bsc.on_air((LAC, CI["Kalmunai"])) if s.identifier not in NOTICES],
            "cells": [[LAC, ci] for ci in CI.values()],
        }
        return self.relay.links.url(delivery)

    async def unfinished_plan(self):
        """Stop a plan after its first community, as a crash would."""
        self.stack.enter_context(patch.object(fan_out, "_FIRST_RUN", 1))
        self.stack.enter_context(patch.object(self.relay, "_finish", lambda plan: asyncio.sleep(0)))
        areas = (near("Kalmunai"), coded("SAME", "001001"))
        flood = alert(
            info(*areas, event="Flood"), scope="Private", addresses=(MOUNTAIN["community"], "Kalmunai")
        )
        await self.live.issue(sent_now(flood))
        await self.until("SELECT 1 FROM planning")
        self.facts["unsent"]["sms"] = [INLAND, "Flood"]

    async def note_answers(self):
        """Keep what the release says of all that is over, for the next program to agree with."""
        paths = [f"{API}/alerts/{one}{part}" for one in self.ended for part in ("", "/deliveries")]
        paths += [f"{API}/alerts/{self.ended[n]}/scores?hazard_duration=90m&benchmark=0s" for n in (2, 3)]
        paths += [f"{API}/{name}" for name in ("drills", "drafts", "incoming", "motions")]
        self.facts["answers"] = {path: await self.live.get(path) for path in paths}


async def tell(folder, into):
    """Put `tocsin.db` and `station.db` in `into`. Return the facts to keep, and what the hub's key made."""
    async with AsyncExitStack() as stack:
        story = Story(folder, stack)
        await story.start_networks()
        for part in (story.live.stack, story.running, story.village):
            await stack.enter_async_context(part)
        await story.start_hub(approval={"required": True}, escalation={"after": "1s", "max_reminders": 1})
        await story.set_up()
        await story.drafts_and_a_silent_village()
        await story.drill()
        await story.enrol(changed=True)
        await story.cancelled_incident()
        await story.sources_worksheet_and_storm()
        link = await story.live_warning()
        await story.note_answers()
        await story.unfinished_plan()
        await story.village.aclose()
        for name in ("tocsin.db", "station.db"):  # the hub is still running, so this is what a crash leaves
            with (
                closing(sqlite3.connect(folder / name)) as file,
                closing(sqlite3.connect(into / name)) as copy,
            ):
                file.backup(copy)
        story.facts["stopped_at"] = datetime.now(UTC).isoformat()
        return story.facts, {"link": link, "station": story.told}
