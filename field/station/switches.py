"""The things that make a noise: a Modbus coil, or a program."""

import asyncio
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from field.station.settings import Tone

_PROCESS_GUARD = str(Path(__file__).with_name("process_guard.py"))
_START_SECONDS = 0.5  # a program that outlasts this is taken to be sounding, until it fails
_STOP_SECONDS = 10.0


class SwitchError(Exception):
    """The switch is not known to be as asked."""


class Switch(Protocol):
    async def set(self, on: bool) -> None:
        """Asked again and again while on, so that a fault is noticed and mended. Raises SwitchError."""


def switch_for(tone: Tone) -> Switch | None:
    if tone.modbus:
        return CoilSwitch(tone.modbus)
    return CommandSwitch(tone.command, tone.stop_command) if tone.command else None


class CoilSwitch:
    def __init__(self, address: str) -> None:
        from adapters.modbus.coil import Coil  # an extra

        self._coil = Coil.parse(address)

    async def set(self, on: bool) -> None:
        from adapters.modbus.coil import CoilError

        try:
            await self._coil.set(on)
        except CoilError as error:
            raise SwitchError(str(error)) from None


class CommandSwitch:
    """There is no shell, and the programs are told nothing about the alert."""

    def __init__(self, command: Sequence[str], stop_command: Sequence[str]) -> None:
        self._command = command
        self._stop_command = stop_command
        self._process: asyncio.subprocess.Process | None = None

    async def set(self, on: bool) -> None:
        await (self._start() if on else self._stop())

    async def _start(self) -> None:
        if self._process is None:
            self._process = await _run(self._command)
            await _wait(self._process, _START_SECONDS)
        if status := self._process.returncode:
            await _end(self._process)
            self._process = None
            raise SwitchError(f"{self._command[0]} ended with status {status}")

    async def _stop(self) -> None:
        if self._process is not None:
            await _end(self._process)
            self._process = None
        if self._stop_command:
            process = await _run(self._stop_command)
            await _wait(process, _STOP_SECONDS)
            if status := await _end(process):
                raise SwitchError(f"{self._stop_command[0]} ended with status {status}")


async def _run(command: Sequence[str]) -> asyncio.subprocess.Process:
    try:
        return await asyncio.create_subprocess_exec(
            sys.executable,
            "-IS",
            _PROCESS_GUARD,
            *command,
            stdin=asyncio.subprocess.PIPE,
            start_new_session=True,
        )
    except OSError as error:
        raise SwitchError(f"{command[0]} cannot be started: {error.strerror}") from None


async def _wait(process: asyncio.subprocess.Process, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await process.wait()


async def _end(process: asyncio.subprocess.Process) -> int:
    assert process.stdin is not None
    process.stdin.close()
    return await process.wait()
