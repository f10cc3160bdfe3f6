"""A program as a station's siren."""

import asyncio
import os
import signal
import sys
from pathlib import Path

import pytest

from field.station.switches import CommandSwitch, SwitchError
from tests.support import ROOT, eventually


async def test_a_command_has_no_shell_and_its_failure_is_noticed(tmp_path):
    switch = CommandSwitch(["touch", f"{tmp_path}/on; $HOME"], ["touch", f"{tmp_path}/off"])
    await switch.set(True)
    await eventually((tmp_path / "on; $HOME").exists)
    assert not (tmp_path / "off").exists()
    await switch.set(False)
    assert (tmp_path / "off").exists()

    missing = CommandSwitch([f"{tmp_path}/missing"], [])
    with pytest.raises(SwitchError, match="missing ended with status 1"):
        await eventually(lambda: missing.set(True))


async def test_a_command_ends_when_its_station_is_killed(tmp_path):
    file = tmp_path / "pid"
    command = ["sh", "-c", f"echo $$ > {file}; exec sleep 60"]
    script = (
        "import asyncio; from field.station.switches import CommandSwitch\n"
        f"async def main(): await (s := CommandSwitch({command!r}, [])).set(True); await asyncio.sleep(60)\n"
        "asyncio.run(main())"
    )
    station = await asyncio.create_subprocess_exec(sys.executable, "-c", script, cwd=ROOT)
    player = Path("/proc", await eventually(lambda: file.exists() and file.read_text().strip(), 60))
    assert player.exists()
    os.kill(station.pid, signal.SIGKILL)
    await station.wait()
    await eventually(lambda: not player.exists())
