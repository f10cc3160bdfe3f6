from dataclasses import replace
from datetime import datetime

import pytest
import sqlalchemy as sa

from broker.cap.write import write_alert
from broker.store.issuing import tokens
from tests.alerts import alert, info
from tests.live import sent_now
from tests.support import eventually

ALERTS = "/api/v1/alerts"


async def problem(response, status):
    assert (response.status, response.content_type) == (status, "application/problem+json")
    return await response.json()


async def test_an_alert_is_created_once_and_its_key_cannot_be_reused(served):
    warning = sent_now(alert(info("Kalmunai")))
    first, again = [await served.request("POST", ALERTS, data=write_alert(warning)) for _ in range(2)]
    assert (first.status, again.status) == (201, 200)
    assert (await first.json())["id"] == (await again.json())["id"]
    other = write_alert(replace(warning, note="changed"))
    assert "Update" in (await problem(await served.request("POST", ALERTS, data=other), 409))["detail"]


@pytest.mark.parametrize("body", [b"", b"hello", b"<alert/>", b"\xff\xfe\x00"])
async def test_a_broken_alert_is_refused_with_findings_and_not_stored(served, body):
    refusal = await problem(await served.request("POST", ALERTS, data=body), 422)
    assert refusal["findings"][0].keys() == {"level", "code", "line", "message"}
    assert (await served.get(ALERTS))["items"] == []
    assert (await served.get("/api/v1/attention"))["items"][0]["kind"] == "refused"


@pytest.mark.parametrize("chunked", [None, True])
async def test_an_alert_past_the_limit_is_refused_by_its_name(served, chunked):
    response = await served.request("POST", ALERTS, data=b" " * 20_001, chunked=chunked)
    assert "limits.alert_bytes" in (await problem(response, 413))["detail"]


@pytest.mark.parametrize(("role", "status"), [("admin", 201), ("approver", 403), ("evaluator", 403)])
async def test_only_issuers_and_admins_issue(served, role, status):
    cap = write_alert(sent_now(alert(info("Kalmunai"))))
    assert (await served.request("POST", ALERTS, served.new_token(role), data=cap)).status == status


async def test_a_token_is_stored_hashed_and_stops_working_when_revoked(served):
    assert not any(served.token.encode() in path.read_bytes() for path in served.folder.glob("tocsin.db*"))
    await served.relay.database.write(tokens.revoke, "issuer", served.relay.clock.now(), "test")
    await problem(await served.request("GET", ALERTS), 401)


@pytest.mark.parametrize("token", [None, "wrong", "é"])
async def test_every_api_route_needs_a_token(served, token):
    path = await served.issue(sent_now(alert(info("Kalmunai"))))
    reads = [ALERTS, path, *(f"{path}/{part}" for part in ("deliveries", "events", "scores"))]
    for read in (*reads, "/api/v1/attention", "/api/v1/channels"):
        await problem(await served.request("GET", read, token), 401)
    await problem(await served.request("POST", ALERTS, token, data=b"x"), 401)


async def test_strangers_are_limited_but_never_block_a_valid_token(served):
    statuses = [(await served.request("GET", path, None)).status for path in [ALERTS, "/a/guess"] * 16]
    assert statuses == [401, 404] * 15 + [429, 429]
    await served.issue(sent_now(alert(info("Kalmunai"))))


async def test_status_and_deliveries_have_the_promised_shape(served, webhooks):
    warning = sent_now(alert(info("Kalmunai", "Panama")))
    path = await served.issue(warning)
    await served.until_states(path, "delivered", "delivered")
    await next(post for post in webhooks.posts if post.name == "Panama").acknowledge()
    status = await served.get(path)
    assert (status["identifier"], status["state"]) == (warning.identifier, "active")
    kalmunai, panama = status["communities"]
    assert (kalmunai["name"], kalmunai["acknowledged_at"], panama["activated_at"]) == ("Kalmunai", None, None)
    assert datetime.fromisoformat(panama["acknowledged_at"]).tzinfo

    first = await served.get(f"{path}/deliveries?limit=1")
    second = await served.get(first["next"])
    assert second["next"] is None
    items = first["items"] + second["items"]
    assert [(i["community"], i["channel"], i["address"], i["attempts"]) for i in items] == [
        (name, "vsat", webhooks.url(name), 1) for name in ("Kalmunai", "Panama")
    ]
    assert {item["id"] for item in items} == {post.headers["Idempotency-Key"] for post in webhooks.posts}


async def test_mistakes_in_a_request_are_named(served):
    path = await served.issue(sent_now(alert(info("Kalmunai"))))
    for wrong, status, named in [
        (f"{ALERTS}/nothing", 404, "nothing"),
        (f"{path}/deliveries?cursor=x", 400, "cursor"),
        (f"{path}/scores", 400, "hazard_duration"),
        (f"{path}/scores?hazard_duration=90", 400, "90s"),
        ("/api/v2", 404, "GET"),
    ]:
        assert named in (await problem(await served.request("GET", wrong), status))["detail"]


async def test_an_alert_that_cannot_be_stored_is_refused_as_unavailable(served):
    await served.relay.database.write(lambda connection: connection.execute(sa.text("DROP TABLE original")))
    cap = write_alert(sent_now(alert(info("Kalmunai"))))
    assert (
        "Send the request again"
        in (await problem(await served.request("POST", ALERTS, data=cap), 503))["detail"]
    )


async def test_health_needs_no_token_and_names_a_dead_channel(live):
    dead = {
        "adapter": "smpp",
        "host": "127.0.0.1",
        "port": live.port,
        "system_id": "a",
        "password": "b",
        "source": "1",
    }
    await live.start(channels={"sms": dead, "vsat": {"adapter": "webhook"}})

    async def health():
        response = await live.request("GET", "/healthz", None)
        body = await response.json()
        return body["channels"]["vsat"] and (response.status, body["status"], body["channels"]["sms"])

    assert await eventually(health) == (200, "degraded", False)
