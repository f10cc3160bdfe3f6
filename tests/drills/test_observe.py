from datetime import timedelta

import pytest

from broker.channel import Outcome
from broker.drills.observe import score_incident
from broker.scoring.catalogue import load_catalogue
from tests.alerts import alert, info
from tests.scripted import device


async def test_scores_come_from_what_the_log_says_of_each_device(hub):
    await hub.start(
        device("Kalmunai", "starts", signal_bars=2),
        device("Kalmunai", "no receipt", "radio", model="AREA"),
        device("Kalmunai", "never needed", step=1),
        device("Panama", "only acknowledges"),
        device("Panama", "broken"),
        device("Tangalle", "sleeps"),
        escalation={"after": "1h"},
    )
    hub.far["sms"].answer = lambda d: (
        Outcome.refused("") if d.address == "broken" else Outcome.accepted(delivered=True)
    )
    sent = await hub.submit(alert(info("Kalmunai", "Panama", "Tangalle"), status="Exercise"))
    await hub.wait(180)
    await hub.acknowledge(hub.got("starts")[0])
    await hub.wait(360)
    await hub.acknowledge(hub.got("starts")[0], activated=True)
    await hub.wait(540)
    await hub.acknowledge(hub.got("only acknowledges")[0])

    times = (hub.clock.now(), timedelta(minutes=90), timedelta())
    scores = await hub.database.read(score_incident, hub.settings, load_catalogue(), sent.id, *times)
    radio, sms = scores["channels"]
    assert radio == {"channel": "radio", "n": 0, "unobserved": 1, "R": None, "G": 0}
    assert (sms["n"], sms["R"]) == (4, pytest.approx((0.9 + 0.8 + 0 + 0) / 4))
    assert sms["G"] == pytest.approx(0.4284 * 3.5 / 4)
    assert "timed to their acknowledgment: 1." in scores["notes"][0]
