"""Durable fan-out to MQTT topics, against a bare aiomqtt loop at QoS 1, through the same Mosquitto."""

import logging
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import aiomqtt

from benchmarks.bench_hub import free_port
from benchmarks.fan_out import CONCURRENCY, DEVICES, compare, send_to_all
from benchmarks.figure import Figure
from broker import hub
from broker.channel import Message
from broker.errors import InputError
from broker.logs import configure_logging

_TARGET = 0.6


@contextmanager
def _running(program: str, *arguments: str) -> Iterator[subprocess.Popen[bytes]]:
    found = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
    if found is None:
        raise InputError(f"needs the program {program}")
    with subprocess.Popen([found, *arguments], stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def mosquitto() -> Iterator[int]:
    """With one subscriber to every topic, at QoS 0 so that it does not set the pace."""
    port = free_port()
    with TemporaryDirectory() as folder:
        settings = Path(folder, "mosquitto.conf")
        settings.write_text(
            f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_dest none\nset_tcp_nodelay true\n"
            f"max_inflight_messages {CONCURRENCY}\nmax_queued_messages 0\n"
        )
        with _running("mosquitto", "-c", str(settings)) as broker:
            while not _listening(port):
                if broker.poll() is not None:
                    raise RuntimeError("Mosquitto did not start")
                time.sleep(0.02)
            with _running(
                "mosquitto_sub", "-h", "127.0.0.1", "-p", str(port), "-t", "villages/#", "-F", "%l"
            ):
                yield port


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


async def _bare(port: int, topics: Sequence[str], message: Message) -> None:
    async with aiomqtt.Client(
        "127.0.0.1",
        port,
        protocol=aiomqtt.ProtocolVersion.V5,
        max_inflight_messages=CONCURRENCY,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    ) as client:
        client.pending_calls_threshold = CONCURRENCY  # past which it logs each publish
        await send_to_all(topics, lambda topic: client.publish(topic, message.cap, qos=1))


def run() -> list[Figure]:
    configure_logging(logging.ERROR)
    name = f"Fan-out to {DEVICES:,} MQTT topics, against bare aiomqtt"
    topics = [f"villages/{n}" for n in range(DEVICES)]
    with mosquitto() as port:
        channel = {"adapter": "mqtt", "host": "127.0.0.1", "port": port}
        return [hub.run(compare(name, channel, topics, partial(_bare, port), _TARGET))[0]]
