"""What must hold for every route of the console."""

import re

from broker.roles import Role
from broker.web.app import CONSOLE
from tests.console import Visitor, visitor

OPEN = (
    "/api/",
    "/a/",
    "/c/",
    "/sign-in",
    "/static",
    "/healthz",
    "/metrics",
    "/openapi.json",
    "/feed",
    "/in/",
    "/cap/",
)


def example(path):
    return re.sub(r"\{[^}]*\}", "1", path)


async def test_every_route_is_guarded_or_known_to_be_open(live):
    await live.start()
    routes = {
        (route.method, route.resource.canonical)
        for route in live.app.router.routes()
        if route.method != "HEAD"
    }
    guarded = {(method, re.sub(r":[^}]*\}", "}", path)) for method, path in live.app[CONSOLE].guarded}
    assert {route for route in routes if not route[1].startswith(OPEN)} == guarded


async def test_every_route_refuses_a_stranger_the_wrong_role_and_a_forged_form(live):
    await live.start()
    stranger = Visitor(live)
    people = {role: await visitor(live, role) for role in Role}
    for (method, pattern), roles in live.app[CONSOLE].guarded.items():
        path = example(pattern)
        response = await stranger.request(method, path)
        assert response.status == 303 or 'action="/sign-in"' in await response.text(), path
        for role in set(Role) - {*roles, Role.ADMIN} if roles else ():
            person = people[role]
            refused = await (person.post(path) if method == "POST" else person.request(method, path))
            assert refused.status == 403, (path, role)
        if method == "POST":
            assert (await people[Role.ADMIN].post(path, csrf=people[Role.ISSUER].csrf)).status == 403, path


async def test_pages_allow_no_inline_script_and_nothing_from_elsewhere(live):
    await live.start()
    policy = (await (await visitor(live, "admin")).request("GET", "/account")).headers[
        "Content-Security-Policy"
    ]
    assert policy.startswith("default-src 'none'; script-src 'self'; style-src 'self';")
    assert "http" not in policy
