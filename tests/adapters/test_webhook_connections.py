"""The webhook adapter against servers that answer with exactly the bytes that a test gives them."""

import asyncio
import re
import socket
from base64 import b64encode
from contextlib import ExitStack, asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, field, replace

import pytest

from adapters import http_client
from adapters.webhook import WebhookAdapter
from broker.channel import Answer
from tests.adapters.stand_in import StandInHub, make_delivery, make_message
from tests.support import eventually, free_port

NO_CONTENT = b"HTTP/1.1 204 OK\r\n\r\n"


@dataclass
class Server:
    port: int = 0
    heads: list = field(default_factory=list)  # of each request, as lines
    writers: list = field(default_factory=list)  # of each request
    open: list = field(default_factory=list)

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/"


@asynccontextmanager
async def serving(*pieces, close=False, port=0):
    """Answers each request with these pieces."""
    server = Server()

    async def serve(reader, writer):
        server.open.append(writer)
        try:
            while head := (await reader.readuntil(b"\r\n\r\n")).decode():
                await reader.readexactly(int(re.search(r"Content-Length: (\d+)", head)[1]))
                server.heads.append(head.split("\r\n"))
                server.writers.append(writer)
                for number, piece in enumerate(pieces):
                    if number:
                        await asyncio.sleep(0.01)  # so that each is read by itself
                    writer.write(piece)
                if close:
                    break
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            server.open.remove(writer)
            writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", port) as listening:
        server.port = listening.sockets[0].getsockname()[1]
        yield server
        for writer in server.open:
            writer.close()


@contextmanager
def dead_port(host, family):
    """Yields a port that neither accepts nor refuses: with its queue full, the kernel drops each SYN."""
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server((host, free_port()), family=family, backlog=0))
        address = listener.getsockname()[:2]
        stack.enter_context(socket.create_connection(address))
        with pytest.raises(TimeoutError):
            socket.create_connection(address, timeout=0.05)
        yield address[1]


@pytest.fixture
async def adapter():
    async with StandInHub().running(WebhookAdapter) as running:
        yield running


@pytest.fixture
def post(adapter):
    return lambda address: adapter.send(make_delivery(address))


async def test_a_host_whose_ipv6_is_dead_is_reached_by_ipv4(post, monkeypatch):
    def resolve(host, port, *options, **more):
        assert host == "terminal.test"
        return [
            (socket.AF_INET6, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", ("::1", port, 0, 0)),
            (socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP, "", ("127.0.0.1", port)),
        ]

    with dead_port("::1", socket.AF_INET6) as port:
        async with serving(NO_CONTENT, port=port) as server:
            monkeypatch.setattr(socket, "getaddrinfo", resolve)
            assert (await post(f"http://terminal.test:{port}/")).delivered
    assert len(server.heads) == 1


@pytest.mark.parametrize("close", [False, True])
async def test_an_answer_with_bare_line_feeds_is_an_answer(post, close):
    async with serving(b"HTTP/1.1 200 OK\nContent-Length: 2\n\nok", close=close) as server:
        assert (await post(server.url)).delivered
    assert len(server.heads) == 1


@pytest.mark.parametrize(
    ("pieces", "close"),
    [
        ([b"HTTP/1.0 200 OK\r\n\r\n", b"until it closes"], True),
        ([b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"], True),
        ([b"HTTP/1.1 100 Continue\r\n\r\n", b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"], False),
        ([b"HTTP/1.1 20", b"0 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n", b"0\r\n\r\n"], False),
        ([b"HTTP/1.1 200 OK\r\nContent-Length: 999999\r\n\r\nand no more"], False),
        ([b"HTTP/1.1 200 OK\r\nContent-Length: 999999\r\n\r\n", b"cut short"], True),
        ([b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n", b"not a chunk\r\n"], False),
        ([b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: 2\r\n\r\nno"], False),
        ([b"HTTP/1.1 204 OK\r\nContent-Security-Policy: " + b"x" * 20_000 + b"\r\n\r\n"], False),
        ([b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok\r\n"], False),
    ],
)
async def test_every_way_of_answering_gives_its_status_each_time(post, pieces, close):
    async with serving(*pieces, close=close) as server:
        assert [(await post(server.url)).answer for _ in range(3)] == [Answer.ACCEPTED] * 3
    assert len(server.heads) == 3


@pytest.mark.parametrize(
    "answer",
    [
        b"SSH-2.0\r\n",
        b"HTTP/1.1 200 OK\r\nX: " + b"x" * 100_000,
        b"HTTP/1.1 101 Switching Protocols\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n",
    ],
    ids=["ssh", "endless header", "upgrade"],
)
async def test_what_is_not_an_answer_is_never_taken_for_one(post, answer):
    async with serving(answer) as server:
        assert (await post(server.url)).answer is Answer.UNKNOWN


async def test_a_body_longer_than_its_stated_length_never_loses_the_warning(post):
    """aiohttp gives no status for such an answer, so the relay is left to try again."""
    async with serving(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok, thanks") as server:
        assert (await post(server.url)).answer is Answer.UNKNOWN


async def test_an_endless_answer_is_cut_off(post):
    sent, ended = [], asyncio.Event()

    async def serve(reader, writer):
        await reader.readuntil(b"</alert>")
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        with suppress(ConnectionError):
            while True:
                writer.write(bytes(65_536))
                sent.append(65_536)
                await writer.drain()
        writer.close()
        ended.set()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as listening:
        assert (await post(f"http://127.0.0.1:{listening.sockets[0].getsockname()[1]}/")).delivered
        await eventually(ended.is_set)
    assert sum(sent) < 50_000_000  # the kernel's buffers hold a few MB


@pytest.mark.parametrize(
    ("written", "sent"),
    [
        ("/ගම?a=%0D%0A#part", "/%E0%B6%9C%E0%B6%B8?a=%0D%0A"),
        ("/a/../b//c/./?x=1&x=2&y", "/a/../b//c/./?x=1&x=2&y"),
        ("/a?", "/a?"),
        ("/a%2Fb?key=c%2Bd%3D%26+e", "/a%2Fb?key=c%2Bd%3D%26+e"),
        ("", "/"),
        ("?a=1", "/?a=1"),
    ],
)
async def test_the_path_and_query_are_escaped_only_where_they_must_be(post, written, sent):
    async with serving(NO_CONTENT) as server:
        await post(f"http://127.0.0.1:{server.port}{written}")
    assert server.heads[0][:2] == [f"POST {sent} HTTP/1.1", f"Host: 127.0.0.1:{server.port}"]


@pytest.mark.parametrize("path", ["/plain", "/ගම"])
@pytest.mark.parametrize(
    ("written", "account"), [("hub:p%40ss", "hub:p@ss"), ("hub", "hub:"), ("a%3Ab:මුරපදය", "a:b:මුරපදය")]
)
async def test_an_account_becomes_a_header_for_that_device_alone(post, path, written, account):
    async with serving(NO_CONTENT) as server:
        await post(f"http://{written}@127.0.0.1:{server.port}{path}")
        await post(server.url)
    first, second = ([line for line in head if line.startswith("Authorization")] for head in server.heads)
    assert (first, second) == ([f"Authorization: Basic {b64encode(account.encode()).decode()}"], [])
    assert f"Host: 127.0.0.1:{server.port}" in server.heads[0]


async def test_a_cookie_from_one_device_goes_to_no_other(post):
    async with serving(b"HTTP/1.1 204 OK\r\nSet-Cookie: device=1\r\n\r\n") as server:
        for device in (1, 2):  # by name, since cookies from an IP address are dropped in any case
            await post(f"http://localhost:{server.port}/{device}")
    assert not [line for line in server.heads[1] if line.lower().startswith("cookie")]


async def test_a_failure_never_quotes_the_address(post):
    async with serving(b"SSH-2.0 /hook?key=hush\r\n") as garbled, serving(close=True) as dropping:
        for port in (garbled.port, dropping.port, free_port()):
            outcome = await post(f"http://hub:hush@127.0.0.1:{port}/hook?key=hush")
            assert outcome.detail
            assert "hush" not in outcome.detail


async def test_a_host_that_does_not_answer_is_try_again_since_nothing_was_sent():
    with dead_port("127.0.0.1", socket.AF_INET) as port:
        async with StandInHub().running(WebhookAdapter, timeout="0.1s") as adapter:
            outcome = await adapter.send(make_delivery(f"http://127.0.0.1:{port}/"))
    assert outcome.answer is Answer.TRY_AGAIN


async def test_a_name_that_cannot_be_looked_up_is_try_again(post):
    assert (await post(f"http://{'x' * 64}.localhost/")).answer is Answer.TRY_AGAIN  # too long for DNS


@pytest.mark.parametrize("host", ["127.1", "127.0.0.01", "2130706433"])
async def test_an_ip_address_in_an_unusual_form_is_reached_as_the_system_reads_it(post, host):
    async with serving(NO_CONTENT) as server:
        address = WebhookAdapter.check_address(f"http://{host}:{server.port}/", None)
        assert (await post(address)).answer is Answer.ACCEPTED


async def test_connections_are_used_again_and_few_are_kept(monkeypatch):
    monkeypatch.setattr(http_client, "_MOST_IDLE", 2)
    monkeypatch.setattr(http_client, "_IDLE_SECONDS", 600)
    async with StandInHub().running(WebhookAdapter) as adapter, serving(NO_CONTENT) as server:
        outcomes = await asyncio.gather(*(adapter.send(make_delivery(server.url)) for _ in range(6)))
        await eventually(lambda: len(server.open) == 2)
        outcomes.append(await adapter.send(make_delivery(server.url)))
    assert all(outcome.delivered for outcome in outcomes)
    assert server.writers[-1] in server.writers[:-1]


async def test_a_connection_is_used_again_when_the_body_comes_after_the_head(post, monkeypatch):
    monkeypatch.setattr("adapters.webhook.adapter._BODY_SECONDS", 20)
    async with serving(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n", b"ok") as server:
        for _ in range(2):
            await post(server.url)
    assert server.writers[0] is server.writers[1]


async def test_a_kept_connection_that_the_far_end_has_closed_is_not_used(post):
    async with serving(NO_CONTENT) as server:
        await post(server.url)
        server.writers[0].write_eof()
        await eventually(lambda: not server.open)
        assert (await post(server.url)).delivered
    assert len(server.heads) == 2


async def test_a_late_answer_is_not_taken_for_the_next_requests(post):
    async with serving() as server:
        waiting = asyncio.ensure_future(post(server.url))
        await eventually(lambda: server.heads)
        waiting.cancel()
        await eventually(lambda: not server.open)
        assert waiting.cancelled()


@pytest.mark.filterwarnings("ignore:Sending a large body")
async def test_a_cancelled_post_lets_go_of_a_server_that_has_stopped_reading(adapter):
    cap, loop = bytes(30_000_000), asyncio.get_running_loop()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        waiting = asyncio.ensure_future(adapter.send(make_delivery(url, replace(make_message(), cap=cap))))
        with (await loop.sock_accept(listener))[0] as peer:
            received = 0
            while received < 10_000:
                received += len(await loop.sock_recv(peer, 10_000))
            waiting.cancel()
            await asyncio.wait([waiting])
            while data := await loop.sock_recv(peer, 1 << 20):
                received += len(data)
    assert received < len(cap)  # the hub did not hold the rest for it
