import asyncio
import ssl
from contextlib import asynccontextmanager

import pytest

from adapters.webhook import poster
from adapters.webhook.poster import NoAnswer, NotConnected, Poster
from tests.support import eventually, program


@asynccontextmanager
async def server(*pieces, close=False, tls=None):
    """Answers each request with these pieces. Yields its port, the requests, and its open connections."""
    requests, connections = [], []

    async def serve(reader, writer):
        connections.append(writer)
        try:
            while head := await reader.readuntil(b"\r\n\r\n"):
                requests.append((head + await reader.readexactly(2), writer))
                for piece in pieces:
                    writer.write(piece)
                    await asyncio.sleep(0.01)
                if close:
                    break
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            connections.remove(writer)
            writer.close()

    client = Poster(5)
    async with await asyncio.start_server(serve, "127.0.0.1", 0, ssl=tls) as listening:
        yield client, listening.sockets[0].getsockname()[1], requests, connections
        client.close()


@pytest.mark.parametrize(
    ("pieces", "close"),
    [
        ([b"HTTP/1.0 200 OK\r\n\r\n", b"until it closes"], True),
        ([b"HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"], True),
        ([b"HTTP/1.1 100 Continue\r\n\r\n", b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"], False),
        ([b"HTTP/1.1 20", b"0 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n", b"0\r\n\r\n"], False),
        ([b"HTTP/1.1 200 OK\r\nContent-Length: 999999\r\n\r\nand no more"], False),
    ],
)
async def test_every_way_of_answering_gives_its_status_each_time(pieces, close):
    async with server(*pieces, close=close) as (client, port, requests, _):
        assert [(await client.post(f"http://127.0.0.1:{port}/", "", b"{}")).status for _ in range(3)] == [
            200
        ] * 3
        assert len(requests) == 3


@pytest.mark.parametrize("answer", [b"SSH-2.0\r\n", b"HTTP/1.1 200 OK\r\nX: " + b"x" * 100_000])
async def test_what_is_not_an_answer_is_never_taken_for_one(answer):
    async with server(answer) as (client, port, _, _):
        with pytest.raises(NoAnswer):
            await client.post(f"http://127.0.0.1:{port}/", "", b"{}")


async def test_an_address_is_escaped_and_its_account_becomes_a_header():
    async with server(b"HTTP/1.1 204 OK\r\n\r\n") as (client, port, requests, _):
        await client.post(f"http://hub:p%40ss@127.0.0.1:{port}/ගම?a=%0D%0A#part", "X: y\r\n", b"{}")
    assert requests[0][0].decode().split("\r\n") == [
        "POST /%E0%B6%9C%E0%B6%B8?a=%0D%0A HTTP/1.1",
        f"Host: 127.0.0.1:{port}",
        "Authorization: Basic aHViOnBAc3M=",
        "X: y",
        "Content-Length: 2",
        "",
        "{}",
    ]


async def test_connections_are_used_again_and_few_are_kept(monkeypatch):
    monkeypatch.setattr(poster, "_MOST_IDLE", 2)
    async with server(b"HTTP/1.1 204 OK\r\n\r\n") as (client, port, requests, connections):
        url = f"http://127.0.0.1:{port}/"
        await asyncio.gather(*(client.post(url, "", b"{}") for _ in range(6)))
        await eventually(lambda: len(connections) <= 2)
        await client.post(url, "", b"{}")
        assert requests[-1][1] in [writer for _, writer in requests[:-1]]


async def test_a_late_answer_is_not_taken_for_the_next_requests():
    async with server() as (client, port, requests, connections):
        waiting = asyncio.ensure_future(client.post(f"http://127.0.0.1:{port}/", "", b"{}"))
        await eventually(lambda: requests)
        waiting.cancel()
        await eventually(lambda: not connections)
        assert waiting.cancelled()


async def test_https_needs_a_certificate_that_is_trusted(tmp_path, monkeypatch):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    making = await asyncio.create_subprocess_exec(
        *(program("openssl"), "req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=test"),
        *("-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate),
    )
    assert await making.wait() == 0
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    async with server(b"HTTP/1.1 204 OK\r\n\r\n", tls=tls) as (client, port, _, _):
        with pytest.raises(NotConnected, match="SSLCertVerificationError"):
            await client.post(f"https://127.0.0.1:{port}/", "", b"{}")
        monkeypatch.setattr(poster, "_tls", lambda: ssl.create_default_context(cafile=certificate))
        assert (await client.post(f"https://127.0.0.1:{port}/", "", b"{}")).status == 204
