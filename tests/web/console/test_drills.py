"""Drills and their reports, at the console."""

import csv
import io
from datetime import UTC, datetime, timedelta

import pytest

from broker.cap.write import write_alert
from broker.drills.definition import Definition
from tests.alerts import alert, info
from tests.console import visitor
from tests.live import sent_now
from tests.scripted import device
from tests.web.console.test_roster import MARKUP, upload


async def defined(live, name, notice=None):
    asked = Definition(name, write_alert(alert(info("Panama"))), timedelta(hours=1), notice=notice)
    return "/drills/" + (await live.hub.drills.define(asked, "test"))["id"]


async def test_an_unannounced_drill_is_hidden_until_it_goes_out_and_its_schedule_always(served):
    path = await defined(served, "Surprise")
    admin, issuer = await visitor(served, "admin"), await visitor(served, "issuer")
    both = await visitor(served, "both", "issuer", "evaluator")
    await admin.post(f"{path}/schedule", repeat="cron", cron="7 3 29 2 *", zone="UTC")
    assert "Surprise" not in await issuer.text("/drills")
    assert "Surprise" in await both.text("/drills")
    assert (await issuer.request("GET", path)).status == 404
    assert (await issuer.post(f"{path}/run")).status == 404
    assert (await both.post(f"{path}/run")).status == 403
    assert (await admin.post(f"{path}/run")).headers["Location"].startswith("/alerts/")
    seen = await issuer.text(path) + await issuer.text("/drills")
    assert "Under way" in seen
    assert "-02-29" not in seen
    assert "7 3 29" not in seen
    assert "-02-29" in await both.text(path)
    assert (await issuer.post(f"{path}/close")).status == 303
    assert (await issuer.post(f"{path}/close")).status == 409


async def test_a_schedule_is_in_its_own_zone_and_a_mistake_is_marked(served):
    path = await defined(served, "Monthly", timedelta(minutes=15))
    issuer = await visitor(served, "issuer")
    wrong = await issuer.post(f"{path}/schedule", repeat="cron", cron="often", zone="Asia/Colombo")
    assert wrong.status == 422
    assert 'value="often" aria-invalid' in await wrong.text()
    year = datetime.now(UTC).year + 1
    await issuer.post(f"{path}/schedule", repeat="once", at=f"{year}-06-01T10:00", zone="Asia/Colombo")
    assert (await served.hub.drills.show("Monthly"))["next_at"] == datetime(year, 6, 1, 4, 30, tzinfo=UTC)
    assert f'value="{year}-06-01T10:00"' in await issuer.text(path)
    await issuer.post(f"{path}/schedule", repeat="never")
    await issuer.post(f"{path}/run")
    assert "Call it off" in await issuer.text(path)


async def test_a_real_incident_is_asked_for_its_time_and_its_report_allows_no_script(served):
    alert_id = (await served.issue(sent_now(alert(info("Panama", event=MARKUP))))).rpartition("/")[2]
    evaluator, path = await visitor(served, "evaluator"), f"/drills/report/{alert_id}"
    assert path in await evaluator.text(f"/alerts/{alert_id}")
    assert path in await evaluator.text("/drills")
    assert 'value="90m"' in await evaluator.text(path)
    wrong = await evaluator.request("GET", f"{path}?hazard_duration=soon")
    assert wrong.status == 422
    assert 'value="soon" aria-invalid' in await wrong.text()
    report = await evaluator.request("GET", f"{path}?hazard_duration=2h")
    policy, text = report.headers["Content-Security-Policy"], await report.text()
    assert policy.startswith("default-src 'none'")
    assert "script-src" not in policy
    assert "report.csv?hazard_duration=2h" in text
    assert "Reliability" in text
    assert MARKUP not in text
    assert "Panama" in await evaluator.text(f"{path}/report.csv?hazard_duration=2h")
    assert await (await evaluator.request("GET", f"{path}/report.json?hazard_duration=2h")).json()


async def test_a_field_sheet_goes_out_and_comes_back_as_observations_with_their_source(served):
    await defined(served, "Coast")
    path = f"/drills/report/{(await served.hub.drills.run('Coast', 'test'))['alert']}"
    evaluator = await visitor(served, "evaluator")
    assert "Reliability" in await evaluator.text(path)
    (row,) = csv.DictReader((await evaluator.text(f"{path}/sheet.csv"))[1:].splitlines())

    async def bring_back(minutes, **fields):
        sheet = io.StringIO()
        csv.writer(sheet).writerows([row, (row | {"minutes": minutes, "note": MARKUP}).values()])
        return await upload(evaluator, f"{path}/observations", sheet.getvalue().encode(), **fields)

    status, text = await bring_back("soon")
    assert status == 422
    assert "new.csv row 2: minutes" in text
    _, text = await bring_back("12", check="yes")
    assert "would add 1 entry" in text
    assert "by person:evaluator" not in text
    _, text = await bring_back("12")
    assert "Added 1 entry" in text
    assert "entry 1 by person:evaluator" in text
    assert MARKUP not in text
    assert "No community matches" in await evaluator.text(f"{path}/observations?q=kandy")


FORM = {"name": "Coast", "template": "tsunami", "hazard_duration": "1h", "earlier": "yes", "zone": "UTC"}


@pytest.mark.parametrize(
    ("chosen", "reached"),
    [({"reach": "all"}, ["Kalmunai", "Panama", "Taveuni"]), ({"communities": "panama\r\n\r\n"}, ["Panama"])],
)
async def test_a_drill_from_a_template_reaches_those_chosen(served, chosen, reached):
    admin = await visitor(served, "admin")
    await admin.post("/roster/new", community="Taveuni", latitude="-17", longitude="-179.9")
    path = (await admin.post("/drills/new", **FORM | chosen)).headers["Location"]
    assert "From earlier drills" in await admin.text(path)
    board = (await admin.post(f"{path}/run")).headers["Location"]
    assert sorted(one["name"] for one in (await served.get(f"/api/v1{board}"))["communities"]) == reached


async def test_a_mistake_in_a_definition_is_marked_and_nothing_is_defined(served):
    evaluator = await visitor(served, "evaluator")
    assert 'value="all-clear"' not in await evaluator.text("/drills/new")
    mistakes = {"communities": "Atlantis", "hazard_duration": "90", "zone": "Colombo", "template": "none"}
    for name, typed in [*mistakes.items(), ("communities", ""), ("name", "")]:
        response = await evaluator.post("/drills/new", **FORM | {"communities": "Panama", name: typed})
        assert response.status == 422
        assert f'id="{name}-problem"' in await response.text()
    assert not await served.hub.drills.every()


async def test_a_new_drill_is_in_the_hubs_zone_unless_it_is_given_another(live, webhooks):
    panama = device("Panama", webhooks.url("Panama"), "vsat")
    await live.start(panama, channels={"vsat": {"adapter": "webhook"}}, hub={"zone": "Asia/Colombo"})
    assert 'value="Asia/Colombo"' in await (await visitor(live, "evaluator")).text("/drills/new")
    live.token = live.new_token("evaluator")
    template = write_alert(alert(info("Panama"))).decode()
    for name, given, zone in [("Usual", {}, "Asia/Colombo"), ("Given", {"zone": "UTC"}, "UTC")]:
        asked = {"name": name, "template": template, "hazard_duration": "1h"} | given
        assert (await (await live.request("POST", "/api/v1/drills", json=asked)).json())["zone"] == zone
