import json

from broker.cap.write import write_alert
from tests.alerts import alert, info
from tests.scripted import device

FORECAST = "/api/v1/capacity/forecast"


async def start(live, **table):
    hooks = [device(name, f"{live.url}/{name}", "vsat") for name in ("Panama", "Kandy", "Kalmunai")]
    await live.start(*hooks, channels={"vsat": {"adapter": "webhook", "rate": 0.1}}, **table)


async def test_the_route_and_the_command_give_one_estimate_and_send_nothing(live):
    await start(live)
    whole = await live.get("/api/v1/capacity?deadline=15s")
    assert (whole["forecast"]["seconds"], whole["forecast"]["meets_deadline"]) == (20, False)
    assert json.loads((await live.command("capacity", "hub", "--deadline", "15s", "--json")).stdout) == whole

    cap = write_alert(alert(info("Panama", "Kandy")))
    assert (await (await live.request("POST", FORECAST, data=cap)).json())["seconds"] == 10
    (live.folder / "alert.xml").write_bytes(cap)
    shown = (await live.command("capacity", "hub", "--alert", "alert.xml", "--deadline", "5s")).stdout
    assert "at least 10s" in shown
    assert "NO: needs rate = 0.21" in shown
    assert (await live.get("/api/v1/alerts"))["items"] == []


async def test_bad_requests_are_refused(live):
    await start(live, limits={"alert_bytes": 2000})
    for method, path, options, status in [
        ("GET", "/api/v1/capacity", {"token": None}, 401),
        ("POST", FORECAST, {"token": None}, 401),
        ("GET", "/api/v1/capacity?deadline=soon", {}, 400),
        ("GET", "/api/v1/capacity?since=0", {}, 400),
        ("GET", "/api/v1/capacity?all_steps=2", {}, 400),
        ("POST", FORECAST, {"data": b"words"}, 422),
        ("POST", FORECAST, {"data": b" " * 3000}, 413),
    ]:
        assert (await live.request(method, path, **options)).status == status, path
