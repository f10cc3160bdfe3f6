from dataclasses import replace

import pytest

from broker.cap.write import write_alert
from broker.issuing import approval
from tests.alerts import alert, cancel, info
from tests.live import sent_now
from tests.scripted import device
from tests.support import eventually


@pytest.fixture
async def careful(live, webhooks, either_database):
    channels = {"vsat": {"adapter": "webhook"}}
    roster = device("Kalmunai", webhooks.url("a"), "vsat")
    await live.start(
        roster, channels=channels, approval={"required": True}, hub={"database": either_database}
    )
    live.approver = live.new_token("approver")
    return live


async def issue(live, message, token=""):
    response = await live.request("POST", "/api/v1/alerts", token, data=write_alert(message))
    assert response.status == 202
    held = await response.json()
    return f"/api/v1/drafts/{held['draft']}", {"version": held["version"]}


async def approve(live, path, seen, token=None):
    return (await live.request("POST", f"{path}/approval", token or live.approver, json=seen)).status


async def test_nothing_goes_until_a_second_person_approves_and_then_only_once(careful, webhooks):
    warning, admin = sent_now(alert(info("Kalmunai"))), careful.new_token("admin")
    path, seen = await issue(careful, warning, admin)
    assert await issue(careful, warning) == (path, seen)
    assert [await approve(careful, path, seen, token) for token in (admin, careful.token)] == [403, 403]
    assert (await careful.get("/api/v1/alerts"))["items"] == []

    assert await approve(careful, path, seen) in (200, 201)
    assert await approve(careful, path, seen) == 200
    await careful.until_states(f"/api/v1/alerts/{(await careful.get(path))['alert']}", "delivered")
    assert len(webhooks.posts) == 1
    await issue(careful, cancel(warning))


async def test_an_edit_voids_the_approval_and_makes_an_author_of_the_editor(careful):
    warning, admin = sent_now(alert(info("Kalmunai"))), careful.new_token("admin")
    path, seen = await issue(careful, warning)
    edited = await careful.request("PUT", path, admin, data=write_alert(replace(warning, note="changed")))
    now_seen = {"version": (await edited.json())["version"]}
    assert [await approve(careful, path, seen), await approve(careful, path, now_seen, admin)] == [409, 403]
    assert "changed" in (await careful.get(path))["cap"]

    assert (
        await careful.request("POST", f"{path}/rejection", careful.approver, json={"reason": "no"})
    ).status == 200
    assert await approve(careful, path, now_seen) == 409
    assert (await careful.get("/api/v1/alerts"))["items"] == []


async def test_an_approved_alert_is_sent_even_if_its_request_dies(careful, webhooks):
    path, seen = await issue(careful, sent_now(alert(info("Kalmunai"))))
    relay = careful.relay
    await relay.database.write(
        approval.approve, relay.clock.now(), "token:b", path.split("/")[-1], seen["version"]
    )
    assert await eventually(lambda: webhooks.posts)
