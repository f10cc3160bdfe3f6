import json
from dataclasses import replace
from urllib.parse import urlsplit

import pytest
from jsonschema import Draft202012Validator
from openapi_spec_validator import OpenAPIV31SpecValidator

from broker.cap.write import write_alert
from broker.web.openapi.document import OPERATIONS
from tests.alerts import HUB, alert, info
from tests.live import sent_now
from tests.scripted import device

SECRET = "a secret that is long enough"
SOURCE = {"secret": SECRET}


def operations(document):
    return {
        f"{method.upper()} {path}": operation
        for path, methods in document["paths"].items()
        for method, operation in methods.items()
    }


def is_for_programs(route):
    """Not the console's pages and files, nor what an adapter serves."""
    path = route.resource.canonical
    is_page = route.handler.__module__.startswith(("broker.web.console", "aiohttp"))
    return route.method != "HEAD" and (path.startswith("/api/") or not (is_page or path.startswith("/c/")))


async def test_the_description_is_valid_and_has_just_the_routes_that_are_served(live):
    await live.start()
    document = await (await live.request("GET", "/openapi.json", None)).json()
    OpenAPIV31SpecValidator(document).validate()
    served = {f"{r.method} {r.resource.canonical}" for r in live.app.router.routes() if is_for_programs(r)}
    assert operations(document).keys() == served, "see broker/web/openapi/operation.py"
    assert OPERATIONS.keys() <= served
    assert [route for route, operation in operations(document).items() if not operation["summary"]] == []
    assert [name for name in document["components"]["schemas"] if "__" in name] == [], (
        "two shapes of one name"
    )


class Client:
    """Holds each request and answer to the description."""

    def __init__(self, live, document):
        self.live, self.operations = live, operations(document)
        self.components = document["components"]
        for schema in self.components["schemas"].values():
            if "properties" in schema and schema["title"] != "Problem":
                schema["additionalProperties"] = False  # so that a new key must be described

    def check(self, value, schema):
        Draft202012Validator(schema | {"components": self.components}).validate(value)

    async def __call__(self, route, status, name="", token="", **options):
        operation, (method, path) = self.operations[route], route.split()
        assert options.get("params", {}).keys() <= {one["name"] for one in operation["parameters"]}
        if "json" in options:
            self.check(options["json"], operation["requestBody"]["content"]["application/json"]["schema"])
        path = path.format(id=name, token=name, name=name)
        response = await self.live.request(method, path, token, **options)
        assert response.status == status, await response.text()
        described = operation["responses"][str(status)]
        if "$ref" in described:
            described = self.components["responses"][described["$ref"].split("/")[-1]]
        text = await response.text()
        value = json.loads(text) if response.content_type.endswith("json") else text
        self.check(value, described["content"][response.content_type]["schema"])
        return value


@pytest.fixture
def start(live, webhooks):
    async def started(**table):
        roster = [device(name, webhooks.url(name), "vsat") for name in ("Kalmunai", "Panama")]
        await live.start(*roster, channels={"vsat": {"adapter": "webhook"}}, **table)
        live.token = live.new_token("admin")
        return Client(live, await live.get("/openapi.json"))

    return started


async def test_the_answers_about_an_alert_are_as_described(start, live, webhooks):
    call, warning = await start(), sent_now(alert(info("Kalmunai", "Panama")))
    cap, alerts = write_alert(warning), "/api/v1/alerts"
    name = (await call(f"POST {alerts}", 201, data=cap))["id"]
    await call(f"POST {alerts}", 200, data=cap)
    await call(f"POST {alerts}", 409, data=write_alert(replace(warning, note="other")))
    await call(f"POST {alerts}", 422, data=b"<alert/>")
    await call(f"POST {alerts}", 401, token=None)
    await call(f"POST {alerts}", 403, token=live.new_token("evaluator"))
    await call(f"GET {alerts}", 400, params={"limit": "many"})
    await call(f"GET {alerts}/{{id}}", 404, "unknown")
    await live.until_states(f"{alerts}/{name}", "delivered", "delivered")

    link = urlsplit(webhooks.posts[0].headers["Tocsin-Ack-Url"]).path.removeprefix("/a/")
    await call("POST /a/{token}", 200, link, json={"activated": True})
    await call("GET /a/{token}", 200, link)
    await call(f"POST {alerts}/{{id}}/resend", 200, name, json={})
    await call(f"POST {alerts}/{{id}}/acknowledgments", 200, name, json={"community": "Panama"})
    for part in ("", "/deliveries", "/events", "/ack.xml"):
        await call(f"GET {alerts}/{{id}}{part}", 200, name)
    for path in ("alerts", "attention", "channels", "capacity"):
        await call(f"GET /api/v1/{path}", 200)
    for path in ("feed.atom", "feed.rss", "feed.geojson", "cap/{id}.xml", "cap/certificate.pem"):
        await call(f"GET /{path}", 200, name, None)
    for path in ("healthz", "metrics"):
        await call(f"GET /{path}", 200, token=None)
    await call("POST /api/v1/capacity/forecast", 200, data=cap, params={"deadline": "1m"})
    await call("POST /api/v1/attention/seen", 200, json={"ids": [1]})
    await call("POST /api/v1/tests", 201, json={"address": webhooks.url("Panama")})
    await call(f"POST {alerts}/{{id}}/cancel", 201, name, json={"note": "A false alarm."})


async def test_the_answers_about_drafts_are_as_described(start, live):
    call, drafts = await start(approval={"required": True}), "/api/v1/drafts"
    caps = [write_alert(sent_now(alert(info("Kalmunai")))) for _ in range(2)]
    first, second = [await call("POST /api/v1/alerts", 202, data=cap) for cap in caps]
    await call(f"GET {drafts}", 200)
    await call(f"GET {drafts}/{{id}}", 200, first["draft"])
    await call(f"PUT {drafts}/{{id}}", 202, second["draft"], data=caps[1])
    await call(f"POST {drafts}/{{id}}/rejection", 200, second["draft"], json={"reason": "no"})
    await call(f"POST {drafts}/{{id}}/rejection", 409, second["draft"])
    approver, seen = live.new_token("approver"), {"version": first["version"]}
    await call(f"POST {drafts}/{{id}}/approval", 201, first["draft"], approver, json=seen)


async def test_the_answers_about_drills_are_as_described(start, live):
    call, drills = await start(), "/api/v1/drills"
    template = write_alert(sent_now(alert(info("Kalmunai"), status="Exercise", sender=HUB))).decode()
    await call(f"POST {drills}", 201, json={"name": "coast", "template": template, "hazard_duration": "90m"})
    await call(f"POST {drills}/{{id}}/schedule", 200, "coast", json={"cron": "0 9 1 1 *"})
    name = (await call(f"POST {drills}/{{id}}/run", 201, "coast"))["alert"]
    seen = {"observations": [{"community": "Kalmunai", "channel": "vsat", "received": True}]}
    await call("POST /api/v1/alerts/{id}/observations", 200, name, json=seen)
    await call(f"POST {drills}/{{id}}/close", 200, "coast")
    await call(f"GET {drills}", 200)
    for part in ("scores", "observations", "sheet"):
        await call(f"GET /api/v1/alerts/{{id}}/{part}", 200, name)


async def test_the_answers_about_sources_are_as_described(start):
    call = await start(sources={"met": SOURCE})
    for action, body in (("relay", {}), ("dismissal", {"reason": "no"})):
        cap = write_alert(sent_now(alert(info("Kalmunai"))))
        pushed = await call(
            "POST /in/{name}", 200, "met", None, data=cap, headers={"CAP-Webhook-Auth": SECRET}
        )
        name = pushed["items"][0]["id"]
        await call("GET /api/v1/incoming/{id}", 200, name)
        await call(f"POST /api/v1/incoming/{{id}}/{action}", 200, name, json=body)
    await call("POST /in/{name}", 401, "met", None)
    await call("GET /api/v1/incoming", 200, params={"state": "all"})
    await call("GET /api/v1/sources", 200)
