"""How any command ends when it is cut short, and what it shows meanwhile."""

import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support import TOCSIN, tocsin

HEADER = "community,latitude,longitude,channel,address\n"
# Interrupts the process itself at a chosen moment, which a signal from outside could only aim for.
INTERRUPTED = """
import signal, sys
from broker.cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job starts with it ignored
{}
main()
"""
WHILE_LOADING = "sys.addaudithook(lambda _, about: about[:1] == ('typer',) and signal.raise_signal(2))"
WHILE_STORING = (
    "from broker.store.roster import roster; roster.add_devices = lambda *_: signal.raise_signal(2)"
)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "tocsin.toml").write_text('[hub]\nsender = "hub@example.org"\n')
    (tmp_path / "r.csv").write_text(HEADER + "".join(f"V{n},6.{n},80.1,,\n" for n in range(1500)))
    return tmp_path


@pytest.mark.parametrize("moment", [WHILE_LOADING, WHILE_STORING], ids=["loading", "storing"])
def test_ctrl_c_ends_quietly_with_nothing_stored(folder, moment):
    command = [sys.executable, "-c", INTERRUPTED.format(moment), "roster", "import", "r.csv"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout, done.stderr) == (128 + signal.SIGINT, "", "")
    assert tocsin("roster", "export", "--json", cwd=folder).stdout == "[]\n"


@pytest.mark.parametrize("arguments", ["--version", "roster export"])
def test_a_closed_pipe_ends_quietly(folder, arguments):
    reading, writing = os.pipe()
    os.close(reading)
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    with open(writing, "wb") as pipe:
        command = [TOCSIN, *arguments.split()]
        done = subprocess.run(
            command, cwd=folder, env=buffered, stdout=pipe, stderr=subprocess.PIPE, timeout=60
        )
    assert (done.returncode, done.stderr) == (1, b"")


def test_a_terminal_is_shown_progress_that_stays_out_of_the_result(folder):
    screen, terminal = pty.openpty()
    command, env = [TOCSIN, "roster", "import", "r.csv", "--json"], os.environ | {"TERM": "xterm"}
    shown = b""
    with subprocess.Popen(command, cwd=folder, env=env, stdout=subprocess.PIPE, stderr=terminal) as process:
        os.close(terminal)
        with open(screen, "rb", buffering=0) as lines, suppress(OSError):  # how Linux ends a terminal
            while more := lines.read(4096):
                shown += more
        assert json.load(process.stdout)["communities"] == 1500
    assert b"Importing r.csv: 1,000 rows read" in shown
