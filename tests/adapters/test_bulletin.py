import asyncio
import hmac
import json
import random
import zlib
from dataclasses import replace
from datetime import timedelta

import pytest

from adapters.bulletin import (
    BadFrame,
    Bulletin,
    Heartbeat,
    addressed_bulletin,
    bulletin_of,
    read_frame,
    sign_bulletin,
    sign_heartbeat,
)
from adapters.device_reports import RETURN, Answered, Report, accept_return, sign_return
from adapters.signing import device_secret, hub_signer
from broker.cap.model import Scope
from broker.channel import Purpose, Reply, Return, Stage
from tests import alerts
from tests.adapters.stand_in import StandInHub, make_delivery, make_message
from tests.support import ROOT

HUB = StandInHub()
KEY = hub_signer(HUB).public_key()
SECRET = device_secret(HUB, "KAL-01")


def bulletin(alert=None, purpose=Purpose.WARNING, to=("KAL-01",), **changes):
    message = replace(make_message(purpose=purpose), **changes)
    message = replace(message, alert=alert or message.alert)
    return bulletin_of(HUB, [make_delivery(address, message) for address in to])


def read(frame, *addresses):
    return read_frame(frame, KEY, {address: device_secret(HUB, address) for address in addresses}, HUB.now())


@pytest.mark.parametrize("purpose", Purpose)
def test_a_bulletin_is_read_as_it_was_signed_and_only_a_warning_wakes(purpose):
    sent = bulletin(purpose=purpose, carry_to="පානම")
    assert read(sign_bulletin(HUB, sent)) == sent
    assert sent.alarm == (purpose is Purpose.WARNING)


def test_a_listener_learns_no_way_to_acknowledge():
    delivery = make_delivery("KAL-01")
    text = zlib.decompress(sign_bulletin(HUB, bulletin_of(HUB, [delivery]))[4:-64]).decode()
    assert "high ground" in text
    assert not any(secret in text for secret in (delivery.ack_url, delivery.message.wording.reply))


def test_a_frame_changed_or_cut_anywhere_is_refused():
    frame = sign_bulletin(HUB, bulletin())
    for n in range(0, len(frame), 3):
        for damaged in (frame[:n], frame[:n] + bytes([frame[n] ^ 1]) + frame[n + 1 :]):
            with pytest.raises(BadFrame, match="signature"):
                read(damaged)


def test_an_expired_bulletin_and_a_signed_frame_of_another_kind_are_refused():
    with pytest.raises(BadFrame, match="expired"):
        read_frame(sign_bulletin(HUB, bulletin()), KEY, {}, HUB.now() + timedelta(hours=2))
    for content, cause in [(b"TCB2{}", "unknown kind"), (b"TCB1{}", "cannot be read")]:
        with pytest.raises(BadFrame, match=cause):
            read(content + hub_signer(HUB).sign(content))


def test_a_heartbeat_gives_the_time_of_the_hub():
    before = HUB.now()
    assert before <= read(sign_heartbeat(HUB, 30)).time <= HUB.now()


@pytest.mark.parametrize("scope", [Scope.RESTRICTED, Scope.PRIVATE])
def test_only_those_addressed_can_read_an_alert_that_is_not_public(scope):
    sent = bulletin(alerts.alert(scope=scope), to=("KAL-01", "group:east"))
    frame = sign_bulletin(HUB, sent)
    assert read(frame, "KAL-01") == read(frame, "PAN-01", "group:east") == sent
    assert read(frame) is read(frame, "PAN-01", "group:west") is None
    assert b"KAL-01" not in frame


def test_a_bulletin_is_for_its_units_its_groups_and_its_area():
    ring, hole = (((a, a), (a, b), (b, b), (b, a), (a, a)) for a, b in [(0, 9), (4, 5)])
    sent = bulletin(to=("KAL-01", "group:east")).model_copy(update={"area": (ring, hole)})
    assert sent.is_for("KAL-01")
    assert sent.address_of("X", ["west", "east"]) == "group:east"
    assert sent.is_for("X", position=(1, 8))
    assert not any(sent.is_for("east", ["west", "KAL-01"], at) for at in (None, (4.5, 4.5), (1, 10)))


def test_no_replayed_warning_undoes_its_cancel_even_where_the_clock_of_the_sender_went_back():
    first = alerts.alert()
    second = alerts.update(first, sent=first.sent - timedelta(minutes=1))
    for sent in (second.sent, second.sent - timedelta(minutes=1), first.sent + timedelta(minutes=1)):
        cancel = bulletin(alerts.cancel(second, sent=sent), Purpose.CANCEL)
        for warning in (bulletin(first), bulletin(second)):
            assert cancel.replaces(warning)
            assert not warning.replaces(cancel)


def test_a_follow_up_voids_only_what_it_settles():
    first = alerts.alert()
    warning, cancel = bulletin(first), alerts.cancel(first)
    assert not bulletin(alerts.update(first), Purpose.UNCHANGED).replaces(warning)
    assert not bulletin(cancel, Purpose.CANCEL, carry_to="Panama").replaces(warning)
    assert not bulletin(replace(cancel, status="Exercise"), Purpose.CANCEL).replaces(warning)
    assert not bulletin(alerts.update(first), incident_id="of a stranger").replaces(warning)
    assert bulletin(cancel, Purpose.CANCEL, incident_id="merged").replaces(warning)
    assert bulletin(alerts.update(cancel)).replaces(bulletin(cancel, Purpose.CANCEL))


async def test_a_group_is_stood_down_only_once_none_of_its_communities_is_warned():
    hub, warning = StandInHub(), make_message()
    hub.deliveries.append(replace(make_delivery("group:east", warning), community="Panama"))

    async def sent(message):
        return await addressed_bulletin(hub, [make_delivery(to, message) for to in ("KAL-01", "group:east")])

    cancel = make_message(purpose=Purpose.CANCEL)
    assert list((await sent(cancel)).to) == ["KAL-01"]
    eased = await sent(replace(make_message(), alert=alerts.update(warning.alert)))
    assert (len(eased.to), eased.keeps) == (2, {"group:east": (warning.alert_id,)})
    hub.deliveries.clear()
    assert list((await sent(cancel)).to) == ["KAL-01", "group:east"]


def test_a_long_description_is_cut_and_the_instruction_kept():
    message = make_message(description="Waves are expected. " * 5000)
    wording = bulletin_of(HUB, [make_delivery("KAL-01", message)]).wording
    assert len(wording.description) <= 8000
    assert wording.instruction == message.wording.instruction


async def test_a_return_counts_once_however_often_and_in_whatever_order_it_comes():
    class SlowHub(StandInHub):
        async def report(self, event):
            await asyncio.sleep(0)
            await super().report(event)

    hub = SlowHub()
    answer = Answered(
        address="KAL-01", alert_id="a1", channel="sat", stage=Stage.ACTIVATED, carry_to="Panama"
    )
    older, newer = sign_return(answer, SECRET), sign_return(Report(address="KAL-01", text="yes"), SECRET)
    await asyncio.gather(accept_return(hub, newer), accept_return(hub, newer))
    assert await accept_return(hub, older) == Return("KAL-01", "a1", Stage.ACTIVATED, "sat", "Panama")
    assert await accept_return(hub, older) is None
    assert len(hub.events) == 2
    assert hub.events[0] == Reply("KAL-01", "yes", is_report=True)


async def test_a_forged_or_garbled_return_reports_nothing():
    hub, chance = StandInHub(), random.Random(1)
    good = sign_return(Report(address="KAL-01", text="Road cut"), SECRET)
    no_id = b'TCR1{"address":"KAL-01","text":"x"}'
    for frame in [
        sign_return(Report(address="PAN-01", text="Road cut"), SECRET),
        good.replace(b"cut", b"dry"),
        no_id + hmac.digest(SECRET, no_id, "sha256"),
        b"TCR1" + b"[" * 10_000,
        good + bytes(20_000),
        *(good[:n] for n in range(len(good))),
        *(b"TCR1" + chance.randbytes(80) for _ in range(100)),
    ]:
        with pytest.raises(BadFrame):
            await accept_return(hub, frame)
    assert (hub.events, hub.memory) == ([], {})


def test_the_published_schemas_are_those_of_the_code():
    made = {
        "bulletin": Bulletin.model_json_schema(),
        "heartbeat": Heartbeat.model_json_schema(),
        "return": RETURN.json_schema(),
    }
    for name, schema in made.items():
        published = json.loads((ROOT / f"schemas/{name}.schema.json").read_text())
        assert published == {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema
