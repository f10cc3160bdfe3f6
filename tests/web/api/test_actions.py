"""The board's actions over the API."""

import asyncio
from dataclasses import replace

from broker.cap.write import write_alert
from broker.relay.originals import stored_alert
from broker.store.relay import alerts
from tests.alerts import HUB, alert, info, update
from tests.live import sent_now
from tests.scripted import device

ACTIONS = ("acknowledgments", "resend", "cancel", "all-clear")


async def post(live, path, status, token="", **body):
    response = await live.request("POST", path, token, json=body)
    assert response.status == status, await response.text()
    return await response.json()


def written(live, public_id):
    with live.relay.database.reading() as connection:
        [row] = alerts.with_originals(connection, [alerts.by_public_id(connection, public_id).id])
    return stored_alert(row.cap)


async def test_each_action_needs_its_role(served):
    path = await served.issue(sent_now(alert(info("Kalmunai"))))
    evaluator, approver = served.new_token("evaluator"), served.new_token("approver")
    for route in (*(f"{path}/{action}" for action in ACTIONS), "/api/v1/attention/seen"):
        await post(served, route, 401, None)
        await post(served, route, 403, evaluator)
    for action in ACTIONS[1:]:
        await post(served, f"{path}/{action}", 403, approver)
    said = await post(served, f"{path}/acknowledgments", 200, approver, community="kalmunai", activated=True)
    assert said == {"community": "Kalmunai", "state": "activated"}


async def test_a_community_must_be_named_beyond_doubt(live):
    await live.start(device("Panama"), device("Panama", latitude=6.77))
    path = await live.issue(sent_now(alert(info("Panama"))))
    for body, why in (
        ({}, "name the community"),
        ({"community": "Nowhere"}, "none is named"),
        ({"community": "Panama"}, "community_id (1, 2)"),
        ({"community_id": 2**40}, "community_id"),
        ({"community_id": 1, "note": "x" * 501}, "at most 500"),
    ):
        assert why in (await post(live, f"{path}/acknowledgments", 422, **body))["detail"]
    await post(live, f"{path}/acknowledgments", 200, community_id=2)
    assert (await post(live, f"{path}/resend", 200))["silent"] == 1
    await post(live, "/api/v1/alerts/none/resend", 404)
    assert await post(live, "/api/v1/attention/seen", 200, ids=[10**12]) == {"seen": 0}


async def test_an_all_clear_keeps_the_incidents_marks_speaks_its_languages_and_goes_once(served):
    infos = (info(language="si", event="සුනාමි"), info(language="ta", event="சுனாமி"))
    first = sent_now(alert(*infos, status="Exercise", scope="Private", addresses=("Kalmunai",)))
    old = await served.issue(first)
    second = update(first, info(), scope="Private", addresses=("Kalmunai", "Panama"), sent=first.sent)
    path = await served.issue(second)
    assert "Nothing was sent" in (await post(served, f"{old}/all-clear", 409))["detail"]
    await post(served, f"{path}/all-clear", 422, instructions={"fr": "Rentrez."})

    body = {"instructions": {"en": "Go home."}}
    clicks = await asyncio.gather(*(served.request("POST", f"{path}/all-clear", json=body) for _ in range(3)))
    assert sorted(click.status for click in clicks) == [200, 200, 201]
    made = (await post(served, f"{path}/all-clear", 200))["id"]
    clear = written(served, made)
    assert (clear.sender, clear.status, clear.scope) == (HUB, "Exercise", "Private")
    assert (clear.addresses, clear.references) == (("Kalmunai", "Panama"), (first.key, second.key))
    assert [(i.event, i.instruction) for i in clear.infos] == [
        ("සුනාමි", None),
        ("சுனாமி", None),
        ("Tsunami", "Go home."),
    ]
    told = (await served.get(f"/api/v1/alerts/{made}"))["communities"]
    assert [community["purpose"] for community in told] == ["all_clear", "all_clear"]


async def sloppy(live, message, identifier):
    cap = write_alert(replace(message, identifier="SLOPPY"))
    cap = cap.replace(b"SLOPPY", identifier).replace(b"-00:00</sent>", b".250Z</sent>")
    assert b".250Z" in cap
    taken = await (await live.request("POST", "/api/v1/alerts", data=cap)).json()
    return f"/api/v1/alerts/{taken['id']}"


async def test_an_alert_with_a_fractional_time_can_be_cancelled(served):
    path = await sloppy(served, sent_now(alert(info("Kalmunai"))), b"seven")
    await post(served, f"{path}/cancel", 201, note="Issued in error.")
    assert (await served.get(path))["state"] == "cancelled"


async def test_an_identifier_that_breaks_the_standard_can_still_be_cancelled(served):
    first = sent_now(alert(info("Kalmunai")))
    await served.issue(first)
    path = await sloppy(served, update(first, info("Kalmunai"), sent=first.sent), b"update 7, east")
    await post(served, f"{path}/cancel", 201)
    assert (await served.get(path))["state"] == "cancelled"
    alone = await sloppy(served, first, b"warning 8")
    await post(served, f"{alone}/cancel", 201)
    assert (await served.get(alone))["state"] == "cancelled"
