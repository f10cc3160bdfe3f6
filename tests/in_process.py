"""Runs a `tocsin` command inside the test's own process, which saves a second of imports each time."""

import io
import os
import subprocess
import sys
import threading
from contextlib import chdir
from unittest import mock

from broker.cli import main

# The folder, the environment and the streams belong to the whole process, so commands take turns.
_turn = threading.Lock()


class _ThreadStream:
    """Gives the command's thread its own stream, so that a hub's log stays out of the command's output."""

    def __init__(self, others):
        self.own = io.TextIOWrapper(io.BytesIO(), encoding="utf-8", errors="replace")
        self._others = others
        self._thread = threading.current_thread()

    def __getattr__(self, name):
        return getattr(self.own if threading.current_thread() is self._thread else self._others, name)

    def text(self):
        self.own.seek(0)
        return self.own.read()


def run(arguments, cwd, env, input):
    """Returns what `subprocess.run` would. An error that would print a traceback is raised instead."""
    with _turn, chdir(cwd or "."), mock.patch.dict(os.environ, env):
        streams = {name: _ThreadStream(getattr(sys, name)) for name in ("stdin", "stdout", "stderr")}
        streams["stdin"].own.write(input)
        streams["stdin"].own.seek(0)
        code = 0
        with mock.patch.multiple(sys, argv=["tocsin", *arguments], **streams):
            try:
                main._run()  # `main.main` adds only the handling of signals and pipes
            except SystemExit as ending:
                code = ending.code or 0
    return subprocess.CompletedProcess(arguments, code, streams["stdout"].text(), streams["stderr"].text())
