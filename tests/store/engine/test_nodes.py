"""Several nodes on one PostgreSQL. tests/faults does the same to whole processes, more roughly."""

import asyncio
import time
from contextlib import AsyncExitStack, closing, contextmanager, suppress

import psycopg
import pytest
import sqlalchemy as sa
from yarl import URL

from benchmarks.faults.line import Line
from broker.cap.write import write_alert
from broker.channel import Abilities, Outcome, PartReceipt, Reply
from broker.clock import Clock
from broker.relay.dispatch import dispatcher
from broker.relay.relay import Relay
from broker.relay.supervisor import Supervisor
from broker.store import key_values
from broker.store.engine import database as database_module
from broker.store.engine import dialect, postgres_nodes
from broker.store.engine.database import Database
from broker.store.relay import queue
from field.simulators.terminal import SimulatedTerminal
from tests.alerts import alert, info
from tests.live import LiveHub, sent_now
from tests.scripted import device
from tests.support import eventually

PHONE = "+94771234567"


@pytest.fixture
def database_url(postgres_url):
    return postgres_url


@pytest.fixture
async def stack(database_url):
    async with AsyncExitStack() as stack:
        yield stack


@pytest.fixture
def impatient(monkeypatch):
    """A node counts as frozen after two seconds."""
    query = postgres_nodes._END_FROZEN_WRITERS.replace(f"'{dialect.FROZEN_SECONDS} s'", "'2 s'")
    monkeypatch.setattr(postgres_nodes, "_END_FROZEN_WRITERS", query)
    monkeypatch.setattr(postgres_nodes, "FROZEN_SECONDS", 2)
    monkeypatch.setattr(postgres_nodes, "_BEAT_SECONDS", 0.1)


def join(stack, url):
    """A node's database, and the tasks by which it keeps its place."""
    database, tasks = stack.enter_context(closing(Database(url))), Supervisor(Clock())
    stack.push_async_callback(tasks.stop)
    for work in database.nodes.background():
        tasks.spawn("nodes", work)
    return database, tasks


async def relays(stack, hub, count, *devices, **channels):
    """Relays in real time that share the scripted hub's settings and far ends."""
    await hub.start(*devices, channels=channels)
    await hub.stop()
    made = []
    for _ in range(count):
        relay = Relay(hub.settings, stack.enter_context(closing(Database(hub.database_url))), Clock())
        await stack.enter_async_context(relay.running(grace=0))
        made.append(relay)
    return made


async def warn(relay):
    return await relay.submit(write_alert(sent_now(alert(info("Kalmunai")))), "test")


def sessions(url, name):
    with psycopg.connect(url) as connection:
        query = "SELECT pid FROM pg_stat_activity WHERE application_name = %s"
        return [pid for (pid,) in connection.execute(query, [name])]


def end_place_of(database, url):
    """End the session that holds a node's leads, as the server does when it hears nothing."""
    with psycopg.connect(url) as connection:
        for pid in sessions(url, database.nodes.writer.replace("writer", "node")):
            connection.execute("SELECT pg_terminate_backend(%s)", [pid])


@contextmanager
def writes_held_up(url):
    with closing(Database(url)) as database, database.writing():
        yield


async def test_a_node_that_is_cut_off_stops_leading_before_another_starts(stack, database_url, impatient):
    line = Line(URL(database_url).port)
    await line.connect()
    stack.push_async_callback(line.cut)
    far_url = str(URL(database_url).with_port(line.port))
    far = stack.enter_context(closing(await asyncio.to_thread(Database, far_url)))
    near, tasks = join(stack, database_url)
    stack.callback(line.answering.set)
    story = []

    def lead(database, name):
        async def work():
            story.append(f"{name} starts")
            try:
                await asyncio.Event().wait()
            finally:
                story.append(f"{name} stops")

        tasks.spawn(name, lambda: database.nodes.lead("drills", work))

    for work in far.nodes.background():
        tasks.spawn("nodes", work)
    lead(far, "far")
    await eventually(lambda: story)
    line.answering.clear()
    lead(near, "near")

    await eventually(lambda: "near starts" in story)
    assert story == ["far starts", "far stops", "near starts"]


@pytest.mark.parametrize("where", ["in a long transaction", "in the middle of a statement"])
async def test_a_frozen_writer_does_not_hold_up_the_other_nodes(stack, database_url, impatient, where):
    (frozen, its_tasks), (other, _) = join(stack, database_url), join(stack, database_url)
    await eventually(lambda: frozen.nodes.writer != "tocsin")
    await its_tasks.stop()

    with suppress(sa.exc.DBAPIError), frozen.writing() as connection:
        key_values.remember(connection, "test", "frozen", b"half done")
        if where == "in the middle of a statement":  # its answer is more than the sockets hold
            wire = connection.connection.driver_connection.pgconn
            wire.send_query(b"SELECT repeat('x', 1000) FROM generate_series(1, 100000)")
        write = asyncio.create_task(other.write(key_values.remember, "test", "other", b"stored"))
        done_meanwhile, _ = await asyncio.wait([write], timeout=30)

    assert done_meanwhile
    assert await other.read(key_values.recall, "test", "other") == b"stored"
    assert await other.read(key_values.recall, "test", "frozen") is None


async def test_a_long_write_by_a_live_node_or_a_command_is_left_alone(stack, database_url, impatient):
    (live, _), (frozen, its_tasks) = join(stack, database_url), join(stack, database_url)
    command = stack.enter_context(closing(Database(database_url)))
    await eventually(lambda: sessions(database_url, live.nodes.writer.replace("writer", "node")))
    await its_tasks.stop()

    with live.writing(alone=False) as by_node, command.writing(alone=False) as by_command:
        # This one is the youngest, so by the time it is ended the others have been judged too.
        with pytest.raises(sa.exc.DBAPIError), frozen.writing(alone=False):
            await eventually(lambda: not sessions(database_url, frozen.nodes.writer))
        assert by_node.scalar(sa.select(1)) == by_command.scalar(sa.select(1)) == 1


async def test_a_write_that_only_waits_is_a_fault_until_it_ends(stack, database_url, monkeypatch):
    monkeypatch.setattr(database_module, "_STALLED_SECONDS", 0.05)
    database, _ = join(stack, database_url)
    with writes_held_up(database_url):
        write = asyncio.create_task(database.write(key_values.remember, "test", "key", b""))
        assert "a write has waited" in await eventually(lambda: database.fault)
    await write
    assert database.fault is None


async def test_what_was_leased_before_a_freeze_is_leased_anew_before_it_is_sent(hub, monkeypatch):
    claim, leases = queue.claim, []

    def claim_and_freeze(*arguments):
        rows = claim(*arguments)
        leases.extend(rows)
        if rows and len(leases) == 1:
            time.sleep(dispatcher._STALE_SECONDS)  # the freeze itself, and no wait for anything
        return rows

    monkeypatch.setattr(dispatcher, "_STALE_SECONDS", 0.5)
    monkeypatch.setattr(queue, "claim", claim_and_freeze)
    await hub.start(device("Kalmunai", PHONE))
    await hub.submit(alert(info("Kalmunai")))

    assert hub.reached() == [PHONE]
    assert len(leases) > 1


async def test_a_rate_holds_across_nodes(stack, hub):
    phones, times = [f"+9477100{n:04}" for n in range(20)], []
    hub.far["sms"].answer = lambda delivery: times.append(time.monotonic()) or Outcome.accepted()
    nodes = await relays(stack, hub, 3, *(device("Kalmunai", phone) for phone in phones), sms={"rate": 20})
    await warn(nodes[0])

    await eventually(lambda: len(times) == len(phones))
    assert hub.reached() == phones
    # Load can only widen these gaps. A send may make up 20 ms of the last one's lateness.
    assert times[-1] - times[0] >= 18 / 20
    assert sum(node.dispatchers["sms"].dispatching for node in nodes) == 1


async def test_a_single_channel_moves_though_its_old_node_can_store_nothing(stack, hub, database_url):
    single = {"abilities": Abilities(single=True, model="MOP")}
    nodes = await relays(stack, hub, 2, device("Kalmunai", PHONE), sms=single)

    def running():
        return [node for node in nodes if node.dispatchers["sms"].routes[0].started]

    [first] = await eventually(running)
    hub.far["sms"].hang()
    await warn(first)
    await eventually(lambda: hub.far["sms"].attempts)
    hub.far["sms"].answer = lambda delivery: Outcome.accepted()
    with writes_held_up(database_url):
        end_place_of(first.database, database_url)
        await eventually(lambda: running() == [node for node in nodes if node is not first])

    await eventually(hub.reached)
    assert hub.reached() == [PHONE]


async def test_a_receipt_and_a_reply_count_on_a_node_that_did_not_send(stack, hub):
    hub.far["sms"].answer = lambda delivery: Outcome.accepted(parts=("A1",))
    nodes = await relays(stack, hub, 2, device("Kalmunai", PHONE), sms={"rate": 100})
    await eventually(lambda: any(node.dispatchers["sms"].dispatching for node in nodes))
    [other] = [node for node in nodes if not node.dispatchers["sms"].dispatching]
    context, hub.database = other.dispatchers["sms"].routes[0].adapter.context, other.database
    submission = await warn(other)
    await eventually(hub.reached)

    await context.report(PartReceipt(("A1",), PHONE, True, ""))
    await eventually(lambda: hub.states(submission) == ["delivered"])
    await context.report(Reply(PHONE, "yes"))
    assert hub.community(submission, "Kalmunai")["state"] == "acknowledged"


async def test_a_page_that_is_open_on_one_node_shows_what_another_sends(stack, tmp_path, database_url):
    """With a rate, only the node that started first sends."""
    sender, other = LiveHub(tmp_path), LiveHub(tmp_path)
    table = {"hub": {"database": database_url}, "channels": {"pc": {"adapter": "web", "rate": 100}}}
    await stack.enter_async_context(sender.stack)
    await sender.start(device("Kalmunai", "kalmunai-pc", "pc"), **table)
    await eventually(lambda: sender.relay.dispatchers["pc"].dispatching)
    await stack.enter_async_context(other.stack)
    other.new_token = lambda role: sender.token
    await other.start(**table)
    terminal = SimulatedTerminal(other.relay.dispatchers["pc"].routes[0].adapter.link("kalmunai-pc"))
    await terminal.start()
    stack.push_async_callback(terminal.stop)

    path = await sender.issue(sent_now(alert(info("Kalmunai"))))
    await sender.until_states(path, "delivered")
    await terminal.acknowledge(terminal.messages[0].id)
    await sender.until_community(path, "acknowledged")
    assert not other.relay.dispatchers["pc"].dispatching
