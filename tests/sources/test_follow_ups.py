"""What is held, relayed and withdrawn, whatever order an incident's messages come in."""

from dataclasses import replace
from itertools import permutations

import pytest

from broker.cap.model import Area, Polygon
from broker.cap.verification import verify_alert
from broker.cap.write import write_alert
from broker.issuing.approval import DraftChanged, version_of
from broker.relay.originals import stored_alert
from broker.sources.copies import Translation
from broker.sources.triage import NotHeld
from broker.store.issuing import drafts
from broker.store.relay import alerts
from tests.alerts import AGENCY, HUB, alert, all_clear, cancel, info, update

TAMIL = Translation(language="ta", event="சுனாமி", instruction="உயரமான இடத்திற்குச் செல்லுங்கள்.")


def cap_of(rig, item):
    row = rig.read(alerts.by_public_id, item.alert)
    return rig.read(alerts.with_originals, [row.id])[0].cap


async def approve(rig, item):
    await rig.issuing.approve(
        item.draft, version_of(rig.read(drafts.by_public_id, item.draft).cap), "person:approver"
    )
    await rig.incoming.follow_drafts()
    await rig.incoming.send_decided()
    await rig.hub.settle()


async def test_an_alert_is_held_by_default_calls_once_and_is_relayed_once_as_it_came(rig, hub):
    await rig.start()
    warning = alert(info("Kalmunai"))
    item = await rig.push(warning)
    await rig.push(write_alert(warning).replace(b"<status>", b"\n <status>"))
    assert (item.state, hub.reached(), len(hub.attention("incoming"))) == ("held", [], 1)
    await rig.relay(item)
    assert cap_of(rig, await rig.relay(item)) == write_alert(warning)
    assert hub.reached() == ["k"]


class TestOnEitherDatabase:
    @pytest.fixture
    def database_url(self, either_database):
        return either_database

    async def test_a_translated_copy_is_the_hubs_own_and_its_follow_ups_are_tied_to_it(self, rig, hub):
        await rig.start({"min_severity": "Severe"})
        warning = alert(info("Kalmunai"))
        cap = cap_of(rig, await rig.relay(await rig.push(warning), TAMIL))
        copy = stored_alert(cap)
        assert (copy.sender, copy.source, copy.infos[1].sender_name) == (HUB, AGENCY, AGENCY)
        assert verify_alert(cap, [rig.issuing.author.certificate], hub.clock.now()).trusted
        assert TAMIL.instruction in hub.texts("k")[0]

        milder = update(warning, info("Kalmunai", severity="Minor"))
        held = await rig.push(milder)
        assert (held.state, len(hub.attention("incoming"))) == ("held", 2)
        assert stored_alert(cap_of(rig, await rig.relay(held))).references == (copy.key,)
        await rig.push(cancel(milder))
        assert hub.purposes("k") == ["warning", "warning", "cancel"]

        hub.clock.step(32 * 86400)
        await hub.database.write(rig.incoming.triage.tidy, hub.clock.now())
        assert rig.states() == {}


@pytest.mark.parametrize("translations", [(), (TAMIL,)])
async def test_an_all_clear_goes_straight_out_though_the_warning_needed_approval(rig, hub, translations):
    await rig.start(approval={"required": True})
    warning = alert(info("Kalmunai"))
    item = await rig.relay(await rig.push(warning), *translations)
    assert (item.state, hub.reached()) == ("awaiting_approval", [])
    await approve(rig, item)
    await rig.push(update(warning, all_clear("Kalmunai")))
    assert hub.purposes("k") == ["warning", "all_clear"]


async def test_a_cancel_withdraws_a_draft_and_a_rejected_draft_is_held_again(rig, hub):
    await rig.start(approval={"required": True})
    warning = alert(info("Kalmunai"))
    item = await rig.relay(await rig.push(warning), TAMIL)
    await rig.issuing.reject(item.draft, "", "person:approver")
    await rig.incoming.follow_drafts()
    assert rig.state(item) == "held"
    item = await rig.relay(item, TAMIL)
    await rig.push(cancel(warning))
    with pytest.raises(DraftChanged):
        await approve(rig, item)
    assert (rig.state(item), hub.reached()) == ("withdrawn", [])


@pytest.mark.parametrize("action", ["hold", "relay"])
async def test_in_no_order_of_arrival_does_a_cancelled_warning_stand(rig, hub, action):
    await rig.start({"action": action})
    for order in permutations(range(3)):
        first = alert(info("Kalmunai"))
        second = update(first, info("Kalmunai"))
        chain, before = (first, second, cancel(second)), len(hub.got("k"))
        for position in order:
            await rig.push(chain[position])
        assert "held" not in rig.states().values(), order
        assert hub.purposes("k")[before:][-1:] in ([], ["cancel"]), order
    assert bool(hub.reached()) == (action == "relay")


async def test_an_update_replaces_what_is_held_and_an_all_clear_withdraws_it(rig, hub):
    await rig.start({"min_severity": "Severe"})
    warning = alert(info("Kalmunai"))
    first = await rig.push(warning)
    second = await rig.push(update(warning, info("Kalmunai", severity="Minor")))
    assert (rig.state(first), second.state) == ("replaced", "held")
    await rig.push(update(warning, all_clear("Kalmunai"), sent=second.sent.replace(second=9)))
    with pytest.raises(NotHeld, match="all-clear"):
        await rig.relay(second)
    assert hub.reached() == []


@pytest.mark.parametrize("translations", [(), (TAMIL,)])
async def test_an_all_clear_for_part_of_a_held_warning_spares_only_that_part(rig, hub, translations):
    await rig.start()
    warning = alert(info("Kalmunai", "Panama"))
    item = await rig.push(warning)
    await rig.push(update(warning, all_clear("Panama")))
    await rig.relay(item, *translations)
    assert hub.purposes("k")[0] == "warning"
    assert "warning" not in hub.purposes("p")


async def test_a_cancel_that_names_only_a_dismissed_update_still_ends_the_warning(rig, hub):
    await rig.start()
    warning = alert(info("Kalmunai"))
    await rig.relay(await rig.push(warning))
    change = update(warning, info("Kalmunai"))
    await rig.incoming.dismiss((await rig.push(change)).public_id, "person:issuer")
    await rig.push(cancel(change))
    assert hub.purposes("k") == ["warning", "cancel"]


async def test_only_the_sender_with_the_same_status_and_by_a_believed_source_can_cancel(rig, hub):
    others = {"open": {"secret": "s", "action": "relay"}, "named": {"secret": "s", "senders": [AGENCY]}}
    await rig.start(others=others)
    warning = alert(info("Kalmunai"))
    await rig.relay(await rig.push(warning), TAMIL)
    await rig.push(cancel(warning, sender="other@example.org"))
    await rig.push(cancel(warning, status="Exercise"))
    assert await rig.push(cancel(warning, sender=HUB)) is None
    assert await rig.push(cancel(warning, sender="other@example.org"), "named") is None
    ending = cancel(warning)
    doubted = await rig.push(ending, "open")
    assert (doubted.state, hub.purposes("k")) == ("held", ["warning"])
    await rig.push(ending, "named")
    assert (rig.state(doubted), hub.purposes("k")) == ("replaced", ["warning", "cancel"])


async def test_the_hubs_own_alerts_coming_back_are_passed_over_in_silence(rig, hub):
    await rig.start({"action": "relay"})
    own, theirs = alert(info("Kalmunai"), sender=HUB), alert(info("Panama"))
    await hub.submit(own)
    await hub.submit(theirs)
    assert await rig.push(own) is None
    assert (await rig.push(theirs)).state == "duplicate"
    assert (hub.reached(), hub.attention("source_fault")) == (["k", "p"], [])
    assert await rig.push(replace(own, identifier="forged")) is None
    assert "speak as this hub" in hub.attention("source_fault")[0].detail


async def test_a_decision_made_before_a_crash_is_carried_out_after_it(rig, hub):
    await rig.start()
    item = await rig.push(alert(info("Kalmunai")))
    await hub.database.write(rig.incoming.triage.relay, hub.clock.now(), item.public_id, "person:a", [TAMIL])
    await rig.restart()
    rig.sources.start()
    await rig.incoming.send_decided()
    await hub.settle()
    assert hub.reached() == ["k"]


async def test_what_expires_while_held_cannot_be_relayed(rig, hub):
    await rig.start()
    item = await rig.push(alert(info("Kalmunai")))
    hub.clock.step(86400)
    with pytest.raises(NotHeld, match="expired"):
        await rig.relay(item)


async def test_an_alert_that_breaks_the_standard_can_still_be_translated_and_relayed(rig, hub):
    await rig.start()
    bow_tie = Polygon.of([(7, 81.7), (8, 82.7), (7, 82.7), (8, 81.7), (7, 81.7)])
    cap = write_alert(alert(info(Area("coast", polygons=(bow_tie,))), identifier="odd"))
    await rig.relay(await rig.push(cap.replace(b">odd<", b">odd, very<")), TAMIL)
    assert hub.reached() == ["k"]
