"""The real Kannel: bearerbox, smsbox, and fakesmsc standing for the network and its phones."""

import asyncio
import re
from pathlib import Path
from string import Template
from urllib.parse import quote, unquote_to_bytes

import aiohttp
import pytest

from tests.support import eventually, free_port, program

PASSWORD = "s3cret &%p+"
FAKESMSC = Path("/usr/lib/kannel/test/fakesmsc")


def _octets(encoded):
    return unquote_to_bytes(encoded.replace(b"+", b" "))


class Kannel:
    def __init__(self, folder):
        if not FAKESMSC.exists():
            pytest.skip("needs fakesmsc, from kannel-extras; see .ci/debian-packages")
        self.folder = folder
        self.ports = {name: free_port() for name in ("admin", "boxes", "smsc", "sendsms")}
        self.status_url = f"http://127.0.0.1:{self.ports['admin']}/status.txt?password=admin-secret"
        self.settings = {
            "url": f"http://127.0.0.1:{self.ports['sendsms']}/cgi-bin/sendsms",
            "username": "hub",
            "password": PASSWORD,
            "source": "1234",
        }
        self.processes = {}
        self._runs = 0

    def configure(self, reply_url, recode="true"):
        template = Template((Path(__file__).parents[1] / "peers/kannel.conf").read_text())
        text = template.substitute(self.ports, reply_url=reply_url, recode=recode)
        (self.folder / "kannel.conf").write_text(text)

    async def start(self):
        self._runs += 1
        await self._run("bearerbox", program("bearerbox"), "kannel.conf")
        await eventually(lambda: self._status_has("Status: running"))
        await eventually(lambda: self._listens("boxes"))
        await self._run("smsbox", program("smsbox"), "kannel.conf")
        await self.start_network()
        # smsbox opens its port before it has read its users, and crashes on a request in between.
        await eventually(lambda: b"Connected to bearerbox" in self.log("smsbox"))

    async def start_network(self, reply=None):
        sends = ("-m", "1", reply) if reply else ("-m", "0", "1 2 text unsent")
        await self._run(
            "fakesmsc", FAKESMSC, "-H", "127.0.0.1", "-r", str(self.ports["smsc"]), "-i", "0.01", *sends
        )
        await eventually(lambda: self._status_has("(online"))

    async def kill(self, *names):
        for name in names or list(self.processes):
            process = self.processes.pop(name)
            if process.returncode is None:
                process.kill()
            await process.wait()

    async def reply(self, sender, text):
        payload = f"text {text}" if text.isascii() else f"ucs2 {quote(text.encode('utf-16-be'))}"
        await self.kill("fakesmsc")
        await self.start_network(f"{sender} 1234 {payload}")

    def messages(self):
        """The text of each whole message that has reached a phone, and its number of parts."""
        whole = []
        for log in sorted(self.folder.glob("fakesmsc-*.log")):
            pieces = {}
            # fakesmsc's protocol goes by lines, so each line of a plain text is logged as a message.
            lines = re.findall(rb"Got message \d+: <(.*)>\n", log.read_bytes())
            for message in re.split(rb"(?:^|\n)1234 \+\d+ ", b"\n".join(lines))[1:]:
                kind, _, rest = message.partition(b" ")
                if kind == b"text":
                    whole.append((rest.decode(), 1))
                elif kind == b"udh":
                    header, _, data = rest.split(b" ")
                    *_, reference, total, number = _octets(header)
                    parts = pieces.setdefault(reference, {})
                    parts[number] = _octets(data)
                    if len(parts) == total:
                        octets = b"".join(parts[number] for number in sorted(parts))
                        # fakesmsc does not show a part's coding, but only UCS-2 has a NUL in a line break.
                        whole.append((octets.decode("utf-16-be" if b"\0" in octets else "utf-8"), total))
                else:
                    whole.append((_octets(rest).decode("utf-16-be"), 1))
        return whole

    def log(self, name):
        return (self.folder / f"{name}-{self._runs}.log").read_bytes()

    def heard(self):
        return [text for text, _ in self.messages()]

    async def _run(self, name, *command):
        with (self.folder / f"{name}-{self._runs}.log").open("ab") as log:
            self.processes[name] = await asyncio.create_subprocess_exec(
                *command, cwd=self.folder, stdin=asyncio.subprocess.DEVNULL, stdout=log, stderr=log
            )

    async def _status_has(self, text):
        try:
            async with aiohttp.request("GET", self.status_url) as response:
                return text in await response.text()
        except aiohttp.ClientError:
            return False

    async def _listens(self, name):
        try:
            _, writer = await asyncio.open_connection("127.0.0.1", self.ports[name])
        except OSError:
            return False
        writer.close()
        return True
