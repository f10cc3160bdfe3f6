"""Real osmo-bsc with no base station, read through its own console, behind a tap that records requests.

Several of its ports cannot be moved, so each one has a loopback address to itself.
"""

import asyncio
import re
import secrets
import socket
import subprocess
from contextlib import suppress
from typing import NamedTuple

from adapters.cbsp import pages, wire
from tests.support import eventually, program

LAC = 7
CELLS = (101, 102, 103, 104)
WITHOUT_BROADCAST = 104
_CBSP, _CONSOLE = 48049, 4242
_PROMPT = b"OsmoBSC> "
_ROW = re.compile(r"^ +(\w{4}) \| +(\w{4}) \| +(\d+) \|[^|]+\| +(\d+) \| +\d+ \| +(\d+) \|", re.MULTILINE)


class Held(NamedTuple):
    identifier: int
    serial: int
    pages: int
    period: int
    broadcasts: int


def _configuration(host):
    lines = ["line vty", " no login", f" bind {host}", "ctrl", f" bind {host}"]
    lines += ["e1_input", " e1_line 0 driver ipa", f" ipa bind {host}"]
    lines += ["cs7 instance 0", " point-code 0.1.1", " asp core 5000 0 ipa"]
    lines += [f"  remote-ip {host}", f"  local-ip {host}"]
    lines += [" as core ipa", "  asp core", "  routing-key 0 0.1.1"]
    lines += ["network", " network country code 1", " mobile network code 1"]
    for number, ci in enumerate(CELLS):
        lines += [f" bts {number}", "  type osmo-bts", "  band GSM900", f"  location_area_code {LAC}"]
        lines += [f"  cell_identity {ci}", f"  base_station_id_code {number}", f"  ipa unit-id {ci} 0"]
        lines += ["  trx 0", f"   arfcn {10 + number}", "   timeslot 0"]
        lines += [f"    phys_chan_config CCCH+SDCCH4{'' if ci == WITHOUT_BROADCAST else '+CBCH'}"]
        lines += ["   timeslot 1", "    phys_chan_config TCH/F"]
    lines += ["msc 0", " asp-protocol ipa", f" mgw remote-ip {host}", f" mgw local-ip {host}"]
    lines += ["cbc", " mode server", " server", f"  local-ip {host}", f"  local-port {_CBSP}"]
    return "\n".join(lines) + "\n"


class OsmoBsc:
    def __init__(self, folder):
        self.host = f"127.48.{secrets.randbelow(256)}.{1 + secrets.randbelow(254)}"
        self.folder = folder
        self.requests = []  # as octets
        self.process = None
        self._links = set()
        (folder / "osmo-bsc.cfg").write_text(_configuration(self.host))

    async def __aenter__(self):
        await self.start()
        self._tap = await asyncio.start_server(self._pass_on, self.host, 0)
        self.settings = {"host": self.host, "port": self._tap.sockets[0].getsockname()[1]}
        return self

    async def __aexit__(self, *_):
        self._tap.close()
        await self.kill()
        await asyncio.gather(*self._links)

    async def start(self):
        with (self.folder / "osmo-bsc.log").open("wb") as log:
            command = [program("osmo-bsc"), "-c", "osmo-bsc.cfg"]
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

        def answers():
            assert self.process.poll() is None, (self.folder / "osmo-bsc.log").read_text()
            with suppress(OSError):
                return self.held(CELLS[0]) == []

        await eventually(answers)

    async def kill(self):
        self.process.kill()
        self.process.wait()

    def held(self, ci):
        """What the controller itself says that a cell is broadcasting."""
        with socket.create_connection((self.host, _CONSOLE), timeout=20) as console:
            console.sendall(f"show bts {CELLS.index(ci)} smscb basic\n".encode())
            said = b""
            while said.count(_PROMPT) < 2 and (more := console.recv(65536)):
                said += more
        rows = _ROW.findall(said.decode("latin-1"))
        return sorted(Held(int(row[0], 16), int(row[1], 16), *map(int, row[2:])) for row in rows)

    def sent(self, *kinds):
        return [pdu for pdu in map(wire.parse, self.requests) if pdu.kind in kinds]

    def texts(self, ci):
        """The identifier and text of each message held."""
        written = {
            pdu.subject: pages.read(pdu.numbers[wire.Tag.CODING], pdu.pages)
            for pdu in self.sent(wire.Kind.WRITE)
        }
        return [(held.identifier, written[held[:2]]) for held in self.held(ci)]

    async def _pass_on(self, from_hub, to_hub):
        self._links.add(asyncio.current_task())

        async def back():
            with suppress(OSError):
                while octets := await from_bsc.read(65536):
                    to_hub.write(octets)
            to_hub.close()

        try:
            from_bsc, to_bsc = await asyncio.open_connection(self.host, _CBSP)
        except OSError:
            to_hub.close()
            return
        answers = asyncio.create_task(back())
        with suppress(OSError, asyncio.IncompleteReadError):
            while True:
                header = await from_hub.readexactly(wire.HEADER_OCTETS)
                self.requests.append(header + await from_hub.readexactly(wire.body_length(header)))
                to_bsc.write(self.requests[-1])
        to_bsc.close()
        await answers
