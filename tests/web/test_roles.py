"""Who may use each route under /api/. A new route fails here until it has a line."""

import re
from datetime import UTC, datetime

import pytest

from broker.store.issuing import tokens
from tests.alerts import AGENCY

ROLES = ["issuer", "approver", "evaluator", "admin"]
ANY = " ".join(ROLES)
MAY = {
    "GET /api/v1/alerts": ANY,
    "POST /api/v1/alerts": "issuer admin",
    "POST /api/v1/plan": "issuer admin",
    "GET /api/v1/alerts/{id}": ANY,
    "GET /api/v1/alerts/{id}/ack.xml": ANY,
    "POST /api/v1/alerts/{id}/acknowledgments": "issuer approver admin",
    "POST /api/v1/alerts/{id}/all-clear": "issuer admin",
    "POST /api/v1/alerts/{id}/cancel": "issuer admin",
    "GET /api/v1/alerts/{id}/deliveries": ANY,
    "POST /api/v1/alerts/{id}/end-kept": "issuer admin",
    "GET /api/v1/alerts/{id}/events": ANY,
    "GET /api/v1/alerts/{id}/observations": "evaluator admin",
    "POST /api/v1/alerts/{id}/observations": "evaluator admin",
    "GET /api/v1/alerts/{id}/report": "evaluator admin",
    "POST /api/v1/alerts/{id}/resend": "issuer admin",
    "GET /api/v1/alerts/{id}/scores": ANY,
    "GET /api/v1/alerts/{id}/sheet": "evaluator admin",
    "POST /api/v1/alerts/{id}/sheet": "evaluator admin",
    "GET /api/v1/attention": ANY,
    "POST /api/v1/attention/seen": "issuer approver admin",
    "GET /api/v1/capacity": ANY,
    "POST /api/v1/capacity/forecast": ANY,
    "GET /api/v1/channels": ANY,
    "POST /api/v1/coverage": ANY,
    "GET /api/v1/drafts": "issuer approver admin",
    "GET /api/v1/drafts/{id}": "issuer approver admin",
    "PUT /api/v1/drafts/{id}": "issuer admin",
    "POST /api/v1/drafts/{id}/approval": "approver admin",
    "POST /api/v1/drafts/{id}/rejection": "issuer approver admin",
    "GET /api/v1/drills": ANY,
    "POST /api/v1/drills": "evaluator admin",
    "GET /api/v1/drills/{id}": ANY,
    "POST /api/v1/drills/{id}/close": "issuer evaluator admin",
    "POST /api/v1/drills/{id}/run": "issuer admin",
    "POST /api/v1/drills/{id}/schedule": "issuer admin",
    "GET /api/v1/incoming": "issuer approver admin",
    "GET /api/v1/incoming/{id}": "issuer approver admin",
    "POST /api/v1/incoming/{id}/dismissal": "issuer admin",
    "POST /api/v1/incoming/{id}/relay": "issuer admin",
    "GET /api/v1/kept-warnings": ANY,
    "GET /api/v1/motions": ANY,
    "POST /api/v1/motions": "issuer admin",
    "POST /api/v1/motions/from-alert": "issuer admin",
    "GET /api/v1/motions/{tracking}": ANY,
    "POST /api/v1/motions/{tracking}/cancel": "issuer admin",
    "POST /api/v1/motions/{tracking}/corrections": "issuer admin",
    "GET /api/v1/sources": ANY,
    "POST /api/v1/tests": "issuer admin",
}
# These look at the sender of the alert itself. Every other change is made in the hub's name.
FOR_ANY_SENDER = {
    "POST /api/v1/plan",
    "POST /api/v1/alerts",
    "PUT /api/v1/drafts/{id}",
    "POST /api/v1/drafts/{id}/approval",
    "POST /api/v1/drafts/{id}/rejection",
}


@pytest.fixture
async def guarded(live):
    return await live.start(limits={"bad_requests_a_minute": 1000})


async def statuses(hub, token):
    async def status(method, path):
        return (await hub.request(method, re.sub(r"\{\w+\}", "0", path), token)).status

    return {route: await status(*route.split()) for route in MAY}


async def test_the_table_has_every_route_and_the_description_agrees_with_it(guarded):
    routes = [(route.method, route.resource.canonical) for route in guarded.app.router.routes()]
    served = {f"{method} {path}" for method, path in routes if path.startswith("/api/") and method != "HEAD"}
    assert served == MAY.keys()
    paths = (await guarded.get("/openapi.json"))["paths"]
    for route, roles in MAY.items():
        method, path = route.split()
        assert paths[path][method.lower()]["x-roles"] == roles.split(), route


async def test_no_token_or_a_revoked_one_is_refused_everywhere(guarded):
    revoked = guarded.new_token("admin")
    await guarded.relay.database.write(tokens.revoke, "admin", datetime.now(UTC), "test")
    for token in (None, revoked):
        assert await statuses(guarded, token) == dict.fromkeys(MAY, 401)


async def test_each_role_is_refused_just_where_the_table_says(guarded):
    for role in ROLES:
        answers = await statuses(guarded, guarded.new_token(role, f"an {role}"))
        refused = {route for route, status in answers.items() if status == 403}
        assert refused == {route for route, roles in MAY.items() if role not in roles.split()}, role
        assert {route: status for route, status in answers.items() if status == 401 or status >= 500} == {}


async def test_a_token_that_is_bound_to_another_sender_does_nothing_in_the_hubs_name(guarded):
    bound = await guarded.relay.database.write(
        tokens.create, "met", "admin", datetime.now(UTC), "test", [AGENCY]
    )
    changes = {route for route, roles in MAY.items() if not route.startswith("GET") and roles != ANY}
    refused = {route for route, status in (await statuses(guarded, bound)).items() if status == 403}
    assert refused == changes - FOR_ANY_SENDER
