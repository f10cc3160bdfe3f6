"""Real Mosquitto on loopback, with its own clients as independent peers.

Import the fixture (`from tests.mosquitto import mosquitto  # noqa: F401`), or for passwords, TLS or more:

    async with Mosquitto(tmp_path, passwords={"hub": "secret"}, tls=True) as broker:
        link = MqttLink(MqttSettings(**broker.settings), "hub")
        heard = await broker.subscribe("village/#")  # a list that fills as `mosquitto_sub` hears
        await broker.publish("village/one", "hello")  # by `mosquitto_pub`
        await broker.kill()
        await broker.start()  # on the same port; sessions are forgotten, and subscribers are back
"""

import asyncio
import getpass
import itertools
import subprocess
from typing import NamedTuple

import pytest

from tests.support import eventually, free_port, program

_FORMAT = "%t\t%x\t%R\t%P\t%C\t%E\t%r"
_numbers = itertools.count(1)


class Heard(NamedTuple):
    topic: str
    payload: bytes
    response_topic: str
    properties: dict
    content_type: str
    expiry: int | None
    retained: bool


def _heard(line):
    topic, payload, response, user, kind, expiry, retained = line.decode().rstrip("\n").split("\t")
    properties = dict(pair.split(":", 1) for pair in user.split())
    seconds = int(expiry) if expiry else None
    return Heard(topic, bytes.fromhex(payload), response, properties, kind, seconds, retained == "1")


class Mosquitto:
    """`settings` connects as the first user in `passwords`. `tls` demands a client certificate too."""

    def __init__(self, folder, *, passwords=None, tls=False, acl=None, config=""):
        self.port = free_port()
        self.folder = folder / f"mosquitto-{self.port}"
        self.folder.mkdir()
        self.settings = {"host": "127.0.0.1", "port": self.port}
        self.process = None
        self._options = ["-h", "127.0.0.1", "-p", str(self.port), "-q", "1"]
        self._subscriptions = []
        self._subscribers = []
        lines = [
            f"user {getpass.getuser()}",  # as root it would become a user who cannot read these files
            f"listener {self.port} 127.0.0.1",
            f"allow_anonymous {'false' if passwords else 'true'}",
            "set_tcp_nodelay true",
            *(f"log_type {kind}" for kind in ("error", "warning", "notice", "information", "subscribe")),
            *(self._passwords(passwords) if passwords else ()),
            *(self._certificates() if tls else ()),
            config,
        ]
        if acl:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        (self.folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    async def __aenter__(self):
        await self.start()
        return self

    async def __aexit__(self, *_):
        await self.kill()

    def log(self):
        return (self.folder / "log").read_text()

    async def start(self):
        with (self.folder / "log").open("wb") as log:
            self.process = await asyncio.create_subprocess_exec(
                program("mosquitto"), "-c", self.folder / "mosquitto.conf", stderr=log
            )

        def running():
            assert self.process.returncode is None, self.log()
            return " running" in self.log()

        await eventually(running)
        for subscription in self._subscriptions:
            await self._listen(*subscription)

    async def kill(self):
        subscribers, self._subscribers = self._subscribers, []
        for process in (self.process, *(process for process, _ in subscribers)):
            if process.returncode is None:
                process.kill()
            await process.wait()
        await asyncio.gather(*(reading for _, reading in subscribers))

    async def subscribe(self, topic, version="5"):
        """Returns once the broker has the subscription. `version` may be "311"."""
        heard = []
        self._subscriptions.append((topic, version, heard))
        await self._listen(topic, version, heard)
        return heard

    async def publish(self, topic, payload, *options):
        command = [program("mosquitto_pub"), *self._options, "-t", topic, "-s", *options]
        octets = payload.encode() if isinstance(payload, str) else payload
        await asyncio.to_thread(subprocess.run, command, input=octets, check=True, timeout=30)

    async def _listen(self, topic, version, heard):
        name = f"subscriber-{next(_numbers)}"
        options = ["-i", name, "-V", version, "-t", topic, "-F", _FORMAT]
        process = await asyncio.create_subprocess_exec(
            program("mosquitto_sub"), *self._options, *options, stdout=subprocess.PIPE, limit=2**26
        )

        async def read():
            async for line in process.stdout:
                if line.endswith(b"\n"):
                    heard.append(_heard(line))

        self._subscribers.append((process, asyncio.create_task(read())))
        await eventually(lambda: f"{name} 1 {topic}" in self.log())

    def _passwords(self, passwords):
        file = self.folder / "passwords"
        file.write_text("".join(f"{user}:{password}\n" for user, password in passwords.items()))
        subprocess.run([program("mosquitto_passwd"), "-U", file], check=True)
        user, password = next(iter(passwords.items()))
        self.settings |= {"username": user, "password": password}
        self._options += ["-u", user, "-P", password]
        return [f"password_file {file}"]

    def _certificates(self):
        """One self-signed certificate serves as the authority and for both ends."""
        cert, key = str(self.folder / "cert.pem"), str(self.folder / "key.pem")
        request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=127.0.0.1"
        names = ["-addext", "subjectAltName=IP:127.0.0.1"]
        command = [program("openssl"), *request.split(), *names, "-keyout", key, "-out", cert]
        subprocess.run(command, check=True, capture_output=True)
        self.settings |= {"tls_ca": cert, "tls_cert": cert, "tls_key": key}
        self._options += ["--cafile", cert, "--cert", cert, "--key", key]
        return [f"cafile {cert}", f"certfile {cert}", f"keyfile {key}", "require_certificate true"]


@pytest.fixture
async def mosquitto(tmp_path):
    async with Mosquitto(tmp_path) as broker:
        yield broker
