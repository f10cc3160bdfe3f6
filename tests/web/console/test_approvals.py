"""Approval by a second person, at the console."""

import asyncio

import pytest
from playwright.async_api import expect

from broker.cap.write import write_alert
from tests.alerts import alert, cancel, info
from tests.browser import browser, page  # noqa: F401
from tests.console import open_console, visitor
from tests.live import sent_now
from tests.web.console.composing import MARKUP, review, sent, start, visit


@pytest.fixture
async def people(live, webhooks, either_database):
    await start(live, webhooks, approval={"required": True}, hub={"database": either_database})
    return await visitor(live, "author", "issuer", "approver"), await visitor(live, "approver")


async def test_a_held_alert_goes_only_when_another_confirms_the_text_that_they_saw(live, people):
    author, approver = people
    seen = await review(author, "Actual")
    held = await seen.submit(confirm="real")
    assert (await seen.submit(confirm="real")).path == held.path
    assert "NOT sent yet. You wrote or changed this alert, so you cannot approve it" in held.words
    assert (await held.submit(confirm="real")).status == 403
    assert held.path in await approver.text("/approvals")
    old = await visit(approver, held.path)
    assert old.group("direct") == ["Kalmunai", "Panama"]
    assert (await old.submit()).status == 422

    form = await visit(author, f"/compose?draft={held.path.rpartition('/')[2]}")
    edited = await (await form.submit(**{"instruction-en": MARKUP})).submit(confirm="real")
    assert edited.path == held.path
    new = await old.submit(confirm="real")
    assert (new.status, sent(live)) == (409, [])
    assert MARKUP in new.words
    assert MARKUP not in new.html
    board = await new.submit(confirm="real")
    assert (await new.submit(confirm="real")).path == board.path
    [only] = sent(live)
    assert (only.infos[-1].instruction, only.infos[-1].areas[0].description) == (MARKUP, "East coast")
    assert board.path in await author.text(held.path)


async def test_a_rejected_draft_is_not_sent_and_its_author_can_ask_again(live, people):
    author, approver = people
    held = await (await review(author)).submit()
    assert (await (await visitor(live, "issuer")).post(f"{held.path}/reject")).status == 403
    seen = await visit(approver, held.path)
    await seen.submit(-2, reason="Wrong coast")
    assert (await seen.submit()).status == 409
    assert "NOT sent. approver rejected it: Wrong coast" in (await visit(author, held.path)).words
    form = await visit(author, f"/compose?draft={held.path.rpartition('/')[2]}")
    again = await (await form.submit()).submit()
    assert again.path != held.path
    assert "NOT sent yet" in again.words
    assert not sent(live)


async def test_a_cancel_from_the_api_is_reviewed_by_whom_its_warning_reached(live, people):
    first = sent_now(alert(info("Kandy")))
    await live.relay.submit(write_alert(first), "test")
    held = await live.hub.issuing.issue(write_alert(cancel(first)), "token:agency")
    seen = await visit(people[1], f"/approvals/{held.draft_id}")
    assert seen.group("direct") == ["Kandy"]
    assert "wherever the warning went" in await people[1].text(f"{seen.path}/review/time")
    assert '"features": []' in await people[1].text(f"{seen.path}/review/area")
    assert "Cancel" in await people[1].text("/approvals")
    assert "cannot be edited here" in (await visit(people[0], f"/compose?draft={held.draft_id}")).words


async def test_a_page_that_catches_a_draft_between_approved_and_sent_goes_on_to_sent(live, webhooks, page):  # noqa: F811
    await start(live, webhooks, approval={"required": True})
    issuing, seen = live.hub.issuing, asyncio.Event()
    held = await issuing.issue(write_alert(sent_now(alert(info("Kandy")))), "token:agency")
    submit = issuing.send

    async def slow_submit(*arguments):
        await seen.wait()
        return await submit(*arguments)

    issuing.send = slow_submit
    await open_console(live, page, "issuer")
    await page.goto(f"{live.url}/approvals/{held.draft_id}")
    approving = asyncio.create_task(issuing.approve(held.draft_id, held.version, "token:chief"))
    await expect(page.get_by_text("that it has gone out")).to_be_visible(timeout=20_000)
    seen.set()
    await approving
    await expect(page.get_by_role("link", name="See who has answered")).to_be_visible(timeout=20_000)
