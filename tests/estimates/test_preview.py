"""A preview asks the planner, so it never words as clear what would not be sent as clear."""

import pytest

from broker.cap.model import Area, Circle
from broker.cap.write import write_alert
from broker.estimates.dry_run import dry_run
from broker.estimates.examples import of_dry_run
from broker.estimates.preview import preview
from tests.alerts import HUB, alert, all_clear, info, update
from tests.scripted import ScriptedHub, device

QUAKE = info(Area("the epicentre", circles=(Circle(3, 94, 0),)), event="Earthquake", urgency="Past")


@pytest.fixture
async def hub(tmp_path):
    hub = await ScriptedHub(tmp_path).start(device("Kalmunai", "a"), device("Panama", "b"))
    yield hub
    await hub.stop()


def english(hub, message, planned=()):
    return [
        one.text
        for one in preview(hub.settings, message, write_alert(message), planned)
        if one.language == "en"
    ]


@pytest.mark.parametrize(
    ("infos", "clear"), [([info(), QUAKE], False), ([QUAKE], False), ([all_clear()], True)]
)
async def test_only_an_all_clear_is_shown_as_one(hub, infos, clear):
    [text] = english(hub, update(alert(info("Kalmunai")), *infos))
    assert ("ALL CLEAR" in text) is clear


async def test_with_a_dry_run_it_shows_the_very_words_that_are_then_sent(hub):
    flood = alert(info("Kalmunai", "Panama", event="Flood"), sender=HUB)
    await hub.submit(flood)
    await hub.submit(alert(info("Panama")))
    clear = update(flood, all_clear(event="Flood"))
    run = await hub.database.read(dry_run, hub.settings, hub.relay.position_cache, clear, hub.clock.now())
    shown = english(hub, clear, await hub.database.read(of_dry_run, run))
    await hub.submit(clear)
    assert shown == [hub.texts("a")[-1], hub.texts("b")[-1]]
    assert ["Tsunami" in text for text in shown] == [False, True]
