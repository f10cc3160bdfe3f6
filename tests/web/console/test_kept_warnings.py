"""Warnings that doubt left standing, and the one step that ends each."""

import asyncio
from dataclasses import replace

import pytest
from playwright.async_api import expect

from broker.cap.model import Area
from broker.store.issuing import drafts
from broker.store.views import standing
from tests.alerts import AGENCY, alert, all_clear, cancel, coded, info, update
from tests.browser import browser, page  # noqa: F401
from tests.console import open_console, visitor
from tests.live import sent_now
from tests.scripted import device
from tests.support import eventually
from tests.web.console.composing import MARKUP, community_ids, issue, sent, start, visit

expect.set_options(timeout=30_000)
UNKNOWN = replace(coded("FIPS", "52"), description="Ampara")
NAMESAKE = device("Panama", latitude=7.29, longitude=80.65)  # beside Kandy


def warned(live):
    with live.relay.database.reading() as connection:
        rows = standing.warned(connection, range(1, 50), live.relay.clock.now())
    return [row.name for row in rows]


async def doubted(live, ending=cancel, *infos, **fields):
    """Warns three places, and sends an end that the hub cannot place."""
    first = sent_now(alert(info("Kalmunai", "Panama", "Kandy"), **fields))
    await issue(live, first)
    await issue(live, ending(first, *infos or [info(UNKNOWN)], note=MARKUP, **fields))
    [kept] = (await live.get("/api/v1/kept-warnings"))["items"]
    return kept


async def end(live, kept, **body):
    body = {"doubted_by": kept["doubted_by"]["id"]} | body
    return await live.request("POST", f"/api/v1/alerts/{kept['latest']}/end-kept", json=body)


def ids_in(kept, *names):
    return [one["id"] for one in kept["communities"] if one["name"] in names]


async def test_the_board_says_who_said_what_and_two_clicks_end_it_once(live, webhooks, either_database):
    await start(live, webhooks, hub={"database": either_database})
    kept = await doubted(live)
    issuer = await visitor(live, "issuer")
    board = await visit(issuer, "/")
    assert "Tsunami may be over, but still stands in 3 communities" in board.words
    assert f"{AGENCY} sent a Cancel at" in board.words
    assert f"for Ampara: {MARKUP}" in board.words
    assert "an area that this hub cannot place" in board.words
    assert MARKUP not in board.html
    assert (
        len(board.tree.xpath("//*[@id='kept' or @id='calls']//button[starts-with(@data-opens, 'kept-')]"))
        == 2
    )
    assert "data-opens" not in await (await visitor(live, "evaluator")).text("/")
    status = await live.command("status", kept["alert"]["id"], "--token", live.token)
    assert "may have ended this warning in 3 communities" in status.stdout

    [form] = board.tree.xpath("//form[contains(@action, 'end-kept')]")
    n = board.tree.forms.index(form)
    await asyncio.gather(board.submit(n), board.submit(n))
    assert (await board.submit(n)).status == 200
    assert [one.msg_type for one in sent(live)] == ["Alert", "Cancel", "Cancel"]
    assert not warned(live)
    assert "may be over" not in await issuer.text("/")


async def test_only_the_communities_in_doubt_are_stood_down(live, webhooks):
    await start(live, webhooks)
    await issue(live, alert(info("Kalmunai", "Panama")))
    await issue(live, alert(all_clear("Kalmunai"), sender="stranger@example.org"))
    [kept] = (await live.get("/api/v1/kept-warnings"))["items"]
    assert ([one["name"] for one in kept["communities"]], kept["way"]) == (["Kalmunai"], "all_clear")
    first, second = await end(live, kept), await end(live, kept)
    assert (first.status, second.status) == (201, 200)
    assert warned(live) == ["Panama"]
    assert sent(live)[-1].infos[0].is_all_clear
    assert not (await live.get("/api/v1/kept-warnings"))["items"]

    issuer = await visitor(live, "issuer")
    form = await visit(issuer, f"/compose?follow={kept['latest']}&kind=update")
    await (await form.submit(kept=form.tree.xpath("//input[@name='kept']/@value")[1])).submit(confirm="real")
    assert warned(live) == ["Panama"]


@pytest.mark.parametrize("way", ["cancel", "all_clear"])
async def test_some_of_them_can_be_chosen_and_a_namesake_stays_warned(live, webhooks, way):
    await start(live, webhooks, NAMESAKE)
    kept = await doubted(live)
    chosen = [*ids_in(kept, "Kalmunai"), int(community_ids(live, "Panama")[0])]
    assert (await end(live, kept, community_ids=[])).status == 422
    assert (await end(live, kept, community_ids=[999])).status == 409
    assert (await end(live, kept, community_ids=chosen, way=way)).status == 201
    assert warned(live) == ["Kandy", "Panama"]
    assert (await end(live, kept)).status == 409
    [rest] = (await live.get("/api/v1/kept-warnings"))["items"]
    assert (await end(live, rest)).status == 201
    assert not warned(live)


async def test_a_private_warning_is_not_ended_for_one_namesake_if_that_would_end_it_for_both(live, webhooks):
    await start(live, webhooks, NAMESAKE)
    private = {"scope": "Private", "addresses": ("Kalmunai", "Panama")}
    first = sent_now(alert(info(), **private))
    await issue(live, first)
    await issue(live, cancel(first, info(), scope="Private", addresses=("Misspelt",)))
    [kept] = (await live.get("/api/v1/kept-warnings"))["items"]
    refused = await end(live, kept, community_ids=ids_in(kept, "Panama")[:1])
    assert refused.status == 422
    assert "would also end the warning in Panama" in await refused.text()
    assert (await end(live, kept, community_ids=ids_in(kept, "Kalmunai"))).status == 201
    assert (warned(live), sent(live)[-1].scope) == (["Panama", "Panama"], "Private")


async def test_an_update_that_cannot_be_placed_is_perhaps_covered_and_is_never_ended_as_safe(live, webhooks):
    await start(live, webhooks)
    kept = await doubted(live, update)
    assert kept["way"] == "cancel"
    board = await (await visitor(live, "issuer")).text("/")
    assert (board.count("Perhaps covered"), "may be over" in board) == (3, False)
    communities = (await live.get(f"/api/v1/alerts/{kept['latest']}"))["communities"]
    assert {(one["perhaps_covered"], one["kept_in_doubt"]) for one in communities} == {(True, True)}


async def test_a_moving_warning_goes_on_for_the_places_ahead_of_it(live, webhooks):
    await start(live, webhooks)
    order = {"status": "Actual", "positions": "7.29, 80.6", "heading": "90", "speed_kmh": "40"}
    await (await visitor(live, "issuer")).post("/motion", **order, **{"event-en": "Tornado"})
    await issue(live, alert(all_clear("Kandy")))
    [kept] = (await live.get("/api/v1/kept-warnings"))["items"]
    assert (await end(live, kept)).status == 201
    [motion] = (await live.get("/api/v1/motions"))["items"]
    assert (warned(live), motion["state"]) == ([], "moving")


async def test_it_waits_for_approval_once_and_the_board_says_so(live, webhooks):
    await start(live, webhooks, approval={"required": True})
    kept = await doubted(live)
    answers = [await end(live, kept, community_ids=ids_in(kept, "Kandy")) for _ in range(2)]
    assert [one.status for one in answers] == [202, 202]
    assert await live.relay.database.read(drafts.count_waiting) == 1
    assert "Its end is NOT sent yet" in await (await visitor(live, "issuer")).text("/")
    assert len(warned(live)) == 3
    draft = await visit(await visitor(live, "approver"), f"/approvals/{(await answers[0].json())['draft']}")
    assert "1 community will be told that the warning is withdrawn. Kandy" in draft.words
    await draft.submit(confirm="real")
    assert warned(live) == ["Kalmunai", "Panama"]


@pytest.mark.parametrize("ending", ["cancel", "all-clear"])
@pytest.mark.parametrize("scope", ["Public", "Private"])
async def test_the_whole_incident_can_still_be_ended_after_a_cancel_for_a_part(live, webhooks, ending, scope):
    await start(live, webhooks)
    first = sent_now(alert(info("Panama"), scope=scope, addresses=("Kalmunai", "Panama", "Kandy")))
    await issue(live, first)
    part = cancel(
        first, info(Area("Kandy")), scope=scope, addresses=("Kandy",), sender=live.settings.hub.sender
    )
    latest = await issue(live, part)
    assert warned(live) == ["Kalmunai", "Panama"]
    issuer = await visitor(live, "issuer")
    assert f'data-opens="{ending}"' in await issuer.text("/")
    await issuer.post(f"/alerts/{latest}/{ending}")
    assert not warned(live)
    assert sent(live)[-1].references == tuple(one.key for one in sent(live)[:2])


async def test_a_private_warning_ends_in_a_community_that_was_renamed_meanwhile(live, webhooks):
    await start(live, webhooks)
    first = await issue(live, alert(info(), scope="Private", addresses=("Kandy", "Panama")))
    with live.relay.database.writing() as connection:
        connection.exec_driver_sql(
            "UPDATE community SET name = 'Nuwara', folded_name = 'nuwara' WHERE name = 'Kandy'"
        )
    assert (await live.request("POST", f"/api/v1/alerts/{first}/cancel", json={})).status == 201
    assert not warned(live)


async def test_an_ending_names_a_draft_of_its_own_second_so_that_the_draft_cannot_hold_it_back(
    live, webhooks, monkeypatch
):
    await start(live, webhooks, approval={"required": True})
    first = await issue(live, alert(info("Kandy")))
    now = live.relay.clock.now()
    monkeypatch.setattr(live.relay.clock, "now", lambda: now)
    issuer, approver = await visitor(live, "issuer"), await visitor(live, "approver")
    await (await (await visit(issuer, f"/compose?follow={first}&kind=update")).submit()).submit(
        confirm="real"
    )
    held = await (await live.request("POST", f"/api/v1/alerts/{first}/cancel", json={})).json()
    await (await visit(approver, f"/approvals/{held['draft']}")).submit(confirm="real")
    assert not warned(live)


async def test_the_board_tells_a_mild_warning_a_village_left_out_and_one_never_reached_apart(live, webhooks):
    await start(live, webhooks, device("Tangalle"))
    issuer = await visitor(live, "issuer")
    mild = await visit(issuer, f"/alerts/{await issue(live, alert(info('Kandy', severity='Minor')))}")
    assert mild.tree.xpath("//ol[@id='communities']/li/@class") == ["no_answer_needed"]
    assert not mild.tree.xpath("//ol[@id='communities']//form")

    first = sent_now(alert(info("Kalmunai", "Tangalle")))
    await issue(live, first)
    latest = await issue(live, update(first, info("Kalmunai"), sender=live.settings.hub.sender))
    board = await visit(issuer, f"/alerts/{latest}")
    assert "Tangalle No answer An Update has left it out, but the warning is not known to" in board.words
    await issuer.post(f"/alerts/{latest}/cancel")
    assert "Warning never reached" in await issuer.text("/")


async def test_in_a_browser_the_dialog_says_what_the_ticks_would_do_and_ends_it_there(live, webhooks, page):  # noqa: F811
    await start(live, webhooks)
    await doubted(live)
    await open_console(live, page, "issuer")
    await page.locator("#calls").get_by_role("button", name="End Tsunami").click()
    dialog = page.get_by_role("dialog")
    await expect(dialog).to_contain_text("3 communities will be told that the warning is withdrawn")
    await dialog.get_by_label("Kandy").uncheck()
    await expect(dialog).to_contain_text("2 communities will be told that the warning is withdrawn")
    await dialog.get_by_role("button", name="End the warning there").dblclick()
    await expect(page.locator("#kept")).to_contain_text("still stands in 1 community")
    await eventually(lambda: warned(live) == ["Kandy"])
    assert len(sent(live)) == 3
