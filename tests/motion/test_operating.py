"""The console, the API and the commands."""

import json
from datetime import UTC, datetime, timedelta

from broker.cap.model import NamedValue
from broker.cap.write import format_time
from tests.adapters.cbsp.rig import SkippingClock
from tests.alerts import alert, box, info
from tests.console import visitor
from tests.live import sent_now
from tests.motion.conftest import village

FORM = {"status": "Actual", "positions": "7.0, 80.0", "heading": "90", "speed_kmh": "60", "key": "abc123"}


async def started(live, **options):
    await live.start(village(10, address="a", channel="web"), channels={"web": {"adapter": "web"}}, **options)


async def test_the_console_starts_it_keeps_a_mistake_and_warns_before_persist_lapses(live):
    clock = SkippingClock()
    await started(live, clock=clock)
    operator = await visitor(live, "issuer")
    form = FORM | {"event-en": "<b>Tornado</b>", "bands": "usual"}
    refused = await operator.post("/motion", **form | {"speed_kmh": "900"})
    page = await refused.text()
    assert refused.status == 422
    assert "is impossible" in page
    assert "&lt;b&gt;Tornado" in page
    board = (await operator.post("/motion", **form)).headers["Location"]
    await operator.post("/motion", **form)
    assert len((await live.get("/api/v1/motions"))["items"]) == 1
    area = json.loads(await operator.text(f"{board}/area.json"))
    assert (len(area["features"]), len(area["track"])) == (3, 2)
    clock.skipped = timedelta(minutes=26)
    assert "and the front will stop" in await operator.text(board)
    assert (await operator.post("/motion/MABC123", positions="7.0, 80.23", persist="true")).status == 303
    assert "Persist is on until" in await operator.text("/motion/MABC123")
    assert (await operator.request("GET", "/motion/M0")).status == 404


async def test_the_commands_start_correct_and_cancel_it_through_the_api(live):
    await started(live)
    where = "--at=7.0,80.0", "--heading=90", "--speed=60"
    run = await live.command("motion", "start", "--drill", *where, "--event=en=Tornado", "--json")
    tracking = json.loads(run.stdout)["tracking"]
    path = f"/api/v1/motions/{tracking}"
    refused = await live.request("POST", f"{path}/corrections", json={"motion": "soon"})
    assert refused.status == 422
    assert "eventMotionDescription" in (await refused.json())["detail"]
    await live.command("motion", "correct", tracking, "--no-persist")
    motion = await live.get(path)
    assert (motion["status"], motion["persist"], motion["speed_kmh"]) == ("Exercise", False, 60)
    await live.command("motion", "cancel", tracking)
    assert "cancelled" in (await live.command("motion", "list")).stdout


async def test_the_command_adopts_an_alert_that_states_its_motion(live):
    await started(live)
    motion = f"{format_time(datetime.now(UTC))}...storm...270DEG...32KT...7.0,80.0"
    stated = info(box(6.9, 79.9, 7.1, 80.4), parameters=(NamedValue("eventMotionDescription", motion),))
    path = await live.issue(sent_now(alert(stated)))
    run = await live.command("motion", "adopt", path.rpartition("/")[2], "--persist", "--json")
    adopted = await live.get(f"/api/v1/motions/{json.loads(run.stdout)['tracking']}")
    assert (adopted["state"], adopted["persist"]) == ("moving", True)


async def test_the_console_and_the_command_confirm_a_sharp_turn(live):
    await started(live)
    operator = await visitor(live, "issuer")
    await operator.post("/motion", **FORM | {"event-en": "Tornado", "observed_at": "5"})
    back = {"positions": "7.0, 80.0", "heading": "270", "speed_kmh": "60"}
    refused = await operator.post("/motion/MABC123", **back)
    assert refused.status == 422
    assert "This turns the threat by 180 degrees" in await refused.text()
    assert (await operator.post("/motion/MABC123", **back, confirm_turn="true")).status == 303
    where = "--at=7.0,80.0", "--heading=80", "--speed=60"
    await live.command("motion", "correct", "MABC123", *where, "--confirm-turn")
    assert (await live.get("/api/v1/motions/MABC123"))["heading"] == 80
