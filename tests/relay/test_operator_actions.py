"""An answer taken by phone, and sending again."""

import pytest

from broker.channel import Outcome
from broker.errors import InputError
from broker.store.relay import alerts
from broker.store.roster import roster
from tests.alerts import alert, cancel, info, update
from tests.scripted import device


async def named(hub, submission, community=None):
    row = await hub.database.read(alerts.by_public_id, submission.id)
    found = await hub.database.read(roster.communities_named, [community]) if community else ()
    return row, found[0].id if found else None


async def resend(hub, submission, community=None):
    resent = await hub.relay.resend(*await named(hub, submission, community), "person:night")
    await hub.settle()
    return resent


async def by_phone(hub, submission, community, **more):
    about = await named(hub, submission, community)
    return await hub.relay.record_acknowledgment(*about, "person:night", **{"activated": False} | more)


async def test_an_answer_by_phone_ends_escalation_names_who_took_it_and_credits_no_device(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"), device("Kandy", "c"))
    sent = await hub.submit(alert(info("Kalmunai", "Panama")))
    assert (await by_phone(hub, sent, "Kalmunai", note="the guardian")).state == "acknowledged"
    await by_phone(hub, sent, "Kalmunai")
    assert (await by_phone(hub, sent, "Kalmunai", activated=True)).state == "activated"
    with pytest.raises(InputError, match="not meant for that community"):
        await by_phone(hub, sent, "Kandy")

    mine = [(e.kind, e.detail, e.device_id) for e in hub.events(sent) if e.actor == "person:night"]
    assert mine[:2] == [("acknowledged", "", None), ("noted", "the guardian", None)]
    assert [kind for kind, _, _ in mine[2:]] == ["acknowledged", "activated"]
    assert hub.states(sent) == ["sent", "sent"]
    await hub.wait(121)
    assert (hub.purposes("a"), hub.purposes("b")) == (["warning"], ["warning", "reminder"])


async def test_an_answer_to_a_milder_warning_does_not_answer_a_graver_update(hub):
    await hub.start(device("Kalmunai", "a"))
    first = alert(info("Kalmunai", severity="Minor"))
    sent = await hub.submit(first)
    await by_phone(hub, sent, "Kalmunai")
    await hub.submit(update(first, info("Kalmunai")))
    assert (await by_phone(hub, sent, "Kalmunai")).state == "waiting"


async def test_resending_reaches_only_the_silent_and_follows_the_incident(hub, monkeypatch):
    monkeypatch.setattr("broker.relay.operator_actions.RESEND_AT_A_TIME", 1)
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"), device("Tangalle", "c"))
    places = ("Kalmunai", "Panama", "Tangalle")
    first = alert(info(*places))
    sent = await hub.submit(first)
    await hub.acknowledge(hub.got("a")[0])
    second = update(first, info(*places, description="Stay up there."))
    await hub.submit(second)

    assert (await resend(hub, sent, "Panama")).deliveries == 1
    assert (await resend(hub, sent)).communities == 2
    assert [hub.purposes(address).count("reminder") for address in "abc"] == [0, 2, 1]
    assert "Stay up there." in hub.texts("c")[-1]
    await hub.submit(cancel(second))
    assert (await resend(hub, sent)).silent == 0


async def test_resending_reaches_a_mended_number_and_doubles_nothing_on_its_way(hub):
    await hub.start(device("Kalmunai", "wrong"))
    hub.far["sms"].answer = lambda delivery: Outcome.try_again("busy")
    sent = await hub.submit(alert(info("Kalmunai")))
    assert (await resend(hub, sent)).deliveries == 0
    hub.enrol(device("Kalmunai", "wrong"), device("Kalmunai", "right"))
    await resend(hub, sent)
    assert [(d.address, d.reminder) for d in hub.deliveries(sent)] == [("wrong", False), ("right", False)]
    assert [e.actor for e in hub.events(sent) if e.kind == "resent"] == ["person:night"]


async def test_a_drill_is_not_resent_where_a_real_warning_is_in_force(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"))
    await hub.submit(alert(info("Kalmunai")))
    await resend(hub, await hub.submit(alert(info("Kalmunai", "Panama"), status="Exercise")))
    assert [hub.purposes(address).count("reminder") for address in "ab"] == [0, 1]
