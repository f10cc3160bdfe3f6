"""`POST /api/v1/plan` says what would be sent, and stores nothing."""

import pytest

from broker.cap.write import write_alert
from tests.alerts import alert, cancel, coded, info, update
from tests.live import sent_now

PLAN, ALERTS = "/api/v1/plan", "/api/v1/alerts"


async def plan(served, message):
    response = await served.request("POST", PLAN, data=write_alert(message))
    assert response.status == 200
    body = await response.json()
    purposes = {one["name"]: one["purpose"] for one in body["communities"]}
    return body, purposes, {finding["code"] for finding in body["findings"]}


async def test_it_lists_the_devices_that_issuing_then_reaches_and_stores_nothing(served):
    warning = sent_now(alert(info("Kalmunai")))
    body, purposes, _ = await plan(served, warning)
    assert (purposes, (await served.get(ALERTS))["items"]) == ({"Kalmunai": "warning"}, [])

    issued = await (await served.request("POST", ALERTS, data=write_alert(warning))).json()
    sent = (await served.get(f"{ALERTS}/{issued['id']}/deliveries"))["items"]
    [planned] = body["communities"][0]["devices"]
    assert [(one["channel"], one["address"]) for one in sent] == [(planned["channel"], planned["address"])]
    assert (await plan(served, warning))[1:] == ({}, {"duplicate"})


async def test_a_follow_up_is_planned_in_the_light_of_its_incident(served):
    warning = sent_now(alert(info("Kalmunai", "Panama")))
    await served.request("POST", ALERTS, data=write_alert(warning))
    body, purposes, _ = await plan(served, update(warning, info("Panama")))
    assert purposes == {"Kalmunai": "uncovered", "Panama": "warning"}
    assert [one["waits_seconds"] for one in body["communities"]] == [10, 0]
    assert (await plan(served, cancel(warning, info(coded("DISTRICT", "31")))))[1:] == ({}, {"warning-kept"})
    assert (await served.get("/api/v1/attention"))["items"] == []


@pytest.mark.parametrize(
    ("message", "code"),
    [(alert(info("Kandy")), "reaches-nobody"), (alert(info("Panama"), status="Test"), "not-relayed")],
)
async def test_it_says_why_nothing_would_be_sent(served, message, code):
    assert (await plan(served, sent_now(message)))[1:] == ({}, {code})


async def test_a_broken_alert_is_refused_without_troubling_the_operator(served):
    response = await served.request("POST", PLAN, data=b"<alert/>")
    assert (response.status, bool((await response.json())["findings"])) == (422, True)
    assert (await served.get("/api/v1/attention"))["items"] == []
