import json

from broker.cap.write import write_alert
from tests.alerts import alert, info

DRILLS = "/api/v1/drills"
NEW = {
    "name": "<b>March</b>",
    "template": write_alert(alert(info("Kalmunai"))).decode(),
    "hazard_duration": "90m",
}


async def test_each_role_does_only_its_part_of_a_drill(served):
    tokens = {role: served.new_token(role) for role in ("evaluator", "approver", "admin")} | {"issuer": ""}

    async def statuses(method, path, *roles, **options):
        return [(await served.request(method, path, tokens[role], **options)).status for role in roles]

    assert await statuses("POST", DRILLS, "issuer", "approver", "evaluator", json=NEW) == [403, 403, 201]
    [drill] = (await (await served.request("GET", DRILLS, tokens["admin"])).json())["items"]
    path = f"{DRILLS}/{drill['id']}"
    assert await statuses("GET", path, "issuer", "approver", "evaluator") == [404, 404, 200]
    assert await statuses("POST", f"{path}/schedule", "evaluator", "issuer") == [403, 404]
    assert await statuses("POST", f"{path}/run", "evaluator", "issuer", "admin") == [403, 404, 201]
    assert await statuses("POST", f"{path}/close", "approver", "issuer", "issuer") == [403, 200, 422]
    assert await statuses("POST", f"{path}/run", "issuer") == [403]

    incident = f"/api/v1/alerts/{(await served.get(path))['runs'][0]['alert']}"
    for part in ("report", "sheet", "observations"):
        assert await statuses("GET", f"{incident}/{part}", "issuer", "evaluator") == [403, 200]
    for part in ("sheet", "observations"):
        assert await statuses("POST", f"{incident}/{part}", "issuer", "evaluator") == [403, 422]


async def test_observations_by_route_reach_the_report(served):
    served.token = served.new_token("admin")
    drill = await (await served.request("POST", DRILLS, json=NEW)).json()
    run = await (await served.request("POST", f"{DRILLS}/{drill['id']}/run")).json()
    path = f"/api/v1/alerts/{run['alert']}"
    seen = {"community": "Kalmunai", "channel": "vsat", "received": True, "minutes": 9}
    added = await served.request("POST", f"{path}/observations", json={"observations": [seen]})
    assert await added.json() == {"entries": 2, "notes": []}
    sheet = await (await served.request("GET", f"{path}/sheet")).text()
    again = await served.request("POST", f"{path}/sheet", data=sheet.replace(",yes,9,", ",yes,18,").encode())
    assert (await again.json())["entries"] == 1

    assert (await served.get(f"{path}/scores"))["channels"][0]["R"] == 0.8
    page = await (await served.request("GET", f"{path}/report?price=MOP:50&budget=100")).text()
    assert "token:admin" in page
    assert "&lt;b&gt;March" in page
    assert "<b>March" not in page
    for query, named in [
        ("format=pdf", "pdf"),
        ("hazard_duration=0", "more than zero"),
        ("price=MOP", "price"),
    ]:
        refused = await served.request("GET", f"{path}/report?{query}")
        assert refused.status == 400
        assert named in json.loads(await refused.text())["detail"]
