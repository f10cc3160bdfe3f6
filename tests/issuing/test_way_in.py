"""An alert passes once from the API to the dispatchers."""

import asyncio
from contextlib import closing

import pytest

from broker.cap import read
from broker.cap.signature import sign_alert
from broker.cap.write import write_alert
from broker.issuing.service import Issuing
from broker.issuing.signatures import signature_in
from broker.relay import intake
from broker.relay.planning import catch_up
from broker.store.engine.database import Database
from broker.store.relay import alerts
from tests.alerts import alert, info
from tests.certificates import certify
from tests.live import sent_now
from tests.scripted import device


@pytest.fixture
def parsed(monkeypatch):
    """Lists every document that is parsed as CAP."""
    documents, parse = [], read.parse
    monkeypatch.setattr(read, "parse", lambda document: documents.append(document) or parse(document))
    return documents


async def test_a_posted_alert_is_parsed_once_however_many_channels_carry_it(live, webhooks, parsed):
    devices = [device("Kalmunai", webhooks.url(name), name) for name in ("vsat", "fibre")]
    await live.start(*devices, channels={name: {"adapter": "webhook"} for name in ("vsat", "fibre")})
    with closing(Database(live.settings.hub.database_url)) as database:  # a new roster is read first
        while await database.read(catch_up.is_behind):
            await asyncio.sleep(0.01)
    path = await live.issue(sent_now(alert(info("Kalmunai"))))
    await live.until_states(path, "delivered", "delivered")
    assert len(parsed) == 1


async def test_what_a_signature_is_worth_is_stored_in_the_same_commit_as_its_alert(
    hub, tmp_path, monkeypatch
):
    await hub.start(device("Kalmunai", "k"))
    ingest, stored = intake.ingest, []

    def look_before_the_commit(connection, *arguments):
        result = ingest(connection, *arguments)
        stored.extend(
            alerts.findings_of(connection, alerts.by_public_id(connection, result.submission.id).id)
        )
        return result

    monkeypatch.setattr(intake, "ingest", look_before_the_commit)
    signed = sign_alert(write_alert(alert(info("Kalmunai"))), *certify(tmp_path, "agency").pems)
    await Issuing(hub.relay).issue(signed, "test")
    assert signature_in(stored) == {"signed": True, "intact": True, "trusted": False}
