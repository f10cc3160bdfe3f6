"""`tocsin user` and `tocsin token`, beside a running hub."""

import json

from tests.console import Visitor

PASSWORD = "a long enough phrase"


async def test_a_link_signs_a_person_in_until_they_are_given_a_password(live):
    await live.start()
    await live.command("user", "create", "chief", "--role", "admin", "--link")
    listed = json.loads((await live.command("user", "list", "--json")).stdout)
    assert listed == [{"name": "chief", "roles": ["admin"]}]
    chief = Visitor(live)
    await chief.request("POST", (await live.command("user", "link", "chief")).stdout.strip())
    assert "Roles: admin" in await chief.text("/account")

    await live.command("user", "password", "chief", input=PASSWORD)
    assert (await chief.request("GET", "/account")).status == 303
    await chief.post("/sign-in", name="chief", password=PASSWORD)
    assert "Roles: admin" in await chief.text("/account")


async def test_a_revoked_token_stops_working_at_once(live):
    await live.start()
    token = (await live.command("token", "create", "agency", "--role", "issuer")).stdout.strip()
    assert (await live.request("GET", "/api/v1/alerts", token)).status == 200
    await live.command("token", "revoke", "agency")
    assert (await live.request("GET", "/api/v1/alerts", token)).status == 401
