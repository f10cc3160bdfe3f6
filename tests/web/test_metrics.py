import subprocess

import pytest
import sqlalchemy as sa
from prometheus_client.parser import text_string_to_metric_families

from broker.cap.write import write_alert
from broker.channel import Outcome
from broker.store.sources import sources
from broker.store.tables.events import event
from broker.store.views import totals
from broker.web import metrics
from broker.web.metrics import Metrics
from tests.alerts import alert, info, update
from tests.live import sent_now
from tests.scripted import device
from tests.support import program


@pytest.fixture
def database_url(either_database):
    return either_database


def samples(text):
    return {
        (
            sample.name.removeprefix("tocsin_"),
            *(sample.labels[key] for key in sorted(sample.labels)),
        ): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


async def scrape(hub):
    """By a node that has counted nothing itself."""
    return samples((await Metrics(hub.relay).scrape(None)).body.decode())


async def issue(hub, message):
    await hub.relay.submit(write_alert(message), "test")
    await hub.settle()


async def test_prometheus_accepts_it_and_it_tells_a_stranger_nothing_of_people_or_alerts(served):
    path = await served.issue(sent_now(alert(info("Kalmunai"))))
    await served.until_states(path, "delivered")
    text = await (await served.request("GET", "/metrics", None)).text()
    checked = subprocess.run([program("promtool"), "check", "metrics"], input=text.encode(), timeout=60)
    assert checked.returncode == 0
    assert samples(text)["outcomes_total", "vsat", "delivered"] == 1
    for secret in ("Kalmunai", "Tsunami", "127.0.0.1", "example.org", path.split("/")[-1]):
        assert secret not in text


async def test_a_dead_channel_and_source_show_with_the_depth_and_age_of_the_queue(hub):
    hub.far["sms"].dead_routes.add("only")
    hub.far["radio"].answer = lambda delivery: Outcome.refused("no")
    await hub.start(device("Kalmunai", "a"), device("Kalmunai", "b"), device("Kalmunai", "c", "radio"))
    await hub.database.write(sources.enrol, hub.clock.now(), {"met": "", "geo": ""})
    await hub.database.write(sources.change, "geo", healthy=False)
    await issue(hub, alert(info("Kalmunai")))
    await hub.wait(40)
    expected = {
        ("database_up",): 1,
        ("channel_up", "sms"): 0,
        ("channel_up", "radio"): 1,
        ("source_up", "met"): 1,
        ("source_up", "geo"): 0,
        ("queue_depth", "sms"): 2,
        ("queue_depth", "radio"): 0,
        ("queue_age_seconds", "sms"): 40,
        ("outcomes_total", "radio", "failed"): 1,
        ("outcomes_total", "sms", "failed"): 0,
        ("alerts_total", "received"): 1,
    }
    assert expected.items() <= (await scrape(hub)).items()


async def test_a_community_counts_once_from_the_alert_that_asked_it(hub):
    await hub.start(device("Kalmunai", "a"), device("Kalmunai", "b"))
    warning = alert(info("Kalmunai"))
    await issue(hub, warning)
    await hub.wait(25)
    await issue(hub, update(warning, info("Kalmunai")))
    for delivery in hub.far["sms"].accepted[-2:]:
        await hub.wait(25)
        await hub.relay.acknowledge(delivery.id, activated=False)
    expected = {
        ("acknowledgment_seconds_bucket", "30.0", "Actual"): 0,
        ("acknowledgment_seconds_bucket", "60.0", "Actual"): 1,
        ("acknowledgment_seconds_count", "Actual"): 1,
        ("acknowledgment_seconds_sum", "Actual"): 50,
        ("acknowledgment_seconds_count", "Exercise"): 0,
    }
    assert expected.items() <= (await scrape(hub)).items()


async def test_events_are_counted_once_and_need_not_be_read_again(hub, monkeypatch):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"))
    await issue(hub, alert(info("Kalmunai", "Panama")))
    afresh = await scrape(hub)
    monkeypatch.setattr(metrics, "_EVENTS_UNKEPT", 0)
    monkeypatch.setattr(metrics, "_EVENTS_AT_ONCE", 2)
    assert await scrape(hub) == afresh
    last = await hub.database.read(totals.last_event)
    await hub.database.write(lambda connection: connection.execute(event.delete().where(event.c.id < last)))
    await issue(hub, alert(info("Panama")))
    assert (await scrape(hub))["outcomes_total", "sms", "sent"] == 3


async def test_a_failing_database_is_reported_and_the_scrape_is_still_answered(served, monkeypatch):
    def failing(connection):
        raise sa.exc.OperationalError("", None, OSError("disk I/O error"))

    monkeypatch.setattr(totals, "last_event", failing)
    response = await served.request("GET", "/metrics", None)
    assert samples(await response.text()).keys() == {("database_up",), ("channel_up", "vsat")}
    assert (response.status, samples(await response.text())["database_up",]) == (200, 0)
