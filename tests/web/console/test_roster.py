"""The roster's pages: reading, changing by hand, and importing with a preview."""

import html
import re

import aiohttp
import pytest

from broker.roster.export import roster_rows
from broker.store.roster import roster
from tests.console import visitor
from tests.scripted import device
from tests.support import eventually

MARKUP = "<img src=x onerror=alert(1)>"
HEADER = "community,latitude,longitude,channel,address,guardian\n"
TALPE = {"community": "Talpe", "latitude": "5.998", "longitude": "80.279"}


@pytest.fixture
async def admin(served):
    return await visitor(served, "admin")


def hidden_fields(text):
    found = re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', text)
    return {name: html.unescape(value) for name, value in found}


async def upload(person, path, data, name="new.csv", **fields):
    form = aiohttp.FormData({"csrf": person.csrf} | fields)
    form.add_field("file", data, filename=name)
    response = await person.request("POST", path, data=form)
    return response.status, await response.text()


async def names(live):
    return sorted({row["community"] for row in await live.relay.database.read(roster_rows)})


async def test_the_list_is_paged_and_searched_and_names_stay_text(live):
    many = [device(f"Village {n:03}", latitude=7 + n / 100, longitude=81) for n in range(60)]
    await live.start(*many, device(MARKUP, latitude=6, longitude=81))
    reader = await visitor(live, "approver")
    first, last = await reader.text("/roster?page=x"), await reader.text("/roster?page=99")
    assert "Village 048" in first
    assert "Village 049" not in first
    assert "Village 049" in last
    assert MARKUP not in first
    assert MARKUP in html.unescape(first)
    assert "1 community found" in await reader.text("/roster?q=VILLAGE+007")
    assert "0 communities found" in await reader.text("/roster?q=%25%00")
    assert (await reader.request("GET", "/roster/" + "9" * 30)).status == 404


async def test_only_an_admin_sees_a_private_link(live):
    await live.start(device("Panama", "school", "screen"), channels={"screen": {"adapter": "web"}})
    assert "/c/screen/" in await (await visitor(live, "admin")).text("/roster/1")
    assert "/c/screen/" not in await (await visitor(live, "issuer")).text("/roster/1")


async def test_a_device_added_by_hand_is_logged_and_can_be_tested(served, admin, webhooks):
    added = (await admin.post("/roster/new", **TALPE)).headers["Location"]
    await admin.post(f"{added}/devices/new", channel="vsat", address=webhooks.url("Talpe"))
    board = (await admin.post(f"{added}/devices/3/test")).headers["Location"]

    async def arrived():
        return await served.states(f"/api/v1{board}") in (["sent"], ["delivered"])

    await eventually(arrived)
    assert "by hand: added vsat" in await admin.text("/audit?actor=person:admin")


async def test_a_mistake_is_marked_and_what_was_typed_is_kept(served, admin):
    for path, typed, wrong in (
        ("/roster/new", TALPE | {"latitude": "north"}, "latitude"),
        ("/roster/new", TALPE | {"ally": "Panamma"}, "ally"),
        ("/roster/1/devices/new", {"channel": "vsat", "address": "no url"}, "address"),
    ):
        response = await admin.post(path, **typed)
        text = await response.text()
        assert response.status == 422
        assert f'value="{typed[wrong]}" aria-invalid="true" aria-describedby="{wrong}-problem"' in text
    assert await names(served) == ["Kalmunai", "Panama"]


async def test_an_old_form_does_not_undo_a_colleagues_change(served, admin):
    form = hidden_fields(await admin.text("/roster/1/edit")) | TALPE
    assert (await admin.post("/roster/1/edit", **form)).status == 303
    stale = await admin.post("/roster/1/edit", **form | {"community": "Koggala"})
    assert stale.status == 409
    assert "The roster now has: Talpe" in await stale.text()
    assert await names(served) == ["Panama", "Talpe"]


async def test_a_preview_changes_nothing_and_then_that_file_is_applied(served, admin):
    file = HEADER + "තල්පේ,5.998,80.279,vsat,http://127.0.0.1:1/t,Teacher\n"
    status, text = await upload(admin, "/roster/import", file.encode("utf-16"))
    assert status == 200
    assert "To add (2)" in text
    assert "තල්පේ" in text
    assert await names(served) == ["Kalmunai", "Panama"]
    form = hidden_fields(text) | {"do": "apply"}
    assert (await admin.post("/roster/import", **form | {"mode": "replace", "sure": "yes"})).status == 409
    assert (await admin.post("/roster/import", **form | {"packed": form["packed"][:40]})).status == 400
    assert (await admin.post("/roster/import", **form)).status == 303
    assert await names(served) == ["Kalmunai", "Panama", "තල්පේ"]


async def test_replacing_needs_a_tick_and_removes_only_what_was_shown(served, admin):
    file = (HEADER + "Kandy,7.29,80.63,,,\n").encode()
    _, text = await upload(admin, "/roster/import", file, mode="replace")
    form = hidden_fields(text) | {"do": "apply"}
    assert "To remove (4)" in text
    assert (await admin.post("/roster/import", **form)).status == 409
    await admin.post("/roster/new", **TALPE)
    again = await admin.post("/roster/import", **form, sure="yes")
    assert again.status == 409
    assert "To remove (5)" in await again.text()
    await admin.post("/roster/import", **hidden_fields(await again.text()), do="apply", sure="yes")
    assert await names(served) == ["Kandy"]


async def test_every_problem_is_given_with_its_row(served, admin):
    seen = await served.relay.database.read(roster.revision)
    status, text = await upload(admin, "/roster/import", (HEADER + "Kandy,north,80,,,\n" * 250).encode())
    assert status == 422
    assert "250 problems" in text
    assert "And 50 more" in text
    listed = await admin.post("/roster/import", **hidden_fields(text), do="list")
    assert (await listed.text()).splitlines()[-1].startswith("problem,251,")
    assert (await admin.post("/roster/import", **hidden_fields(text), do="apply")).status == 422
    assert await served.relay.database.read(roster.revision) == seen


async def test_an_export_imports_back_unchanged_after_an_ally_is_removed(admin):
    await admin.post("/roster/new", **TALPE | {"community": "=1+1", "ally": "Panama"})
    await admin.post("/roster/2/remove")
    exported = (await admin.text("/roster/roster.csv")).encode()
    assert b"'=1+1" in exported
    assert b"Panama" not in exported
    assert "already holds all" in (await upload(admin, "/roster/import", exported, mode="replace"))[1]
