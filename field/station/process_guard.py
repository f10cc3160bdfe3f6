"""Runs a siren's command until standard input closes, as it does even when the station is killed outright.

This file is run as a script, at the head of its own process group, and imports nothing of Tocsin's.
"""

import os
import signal
import subprocess
import sys
import threading
import time

_GRACE_SECONDS = 1.0


def _end_when_let_go() -> None:
    os.read(0, 1)
    os.killpg(0, signal.SIGTERM)
    time.sleep(_GRACE_SECONDS)
    os.killpg(0, signal.SIGKILL)


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)  # a handler, since children would inherit SIG_IGN
    try:
        command = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL)
    except OSError as error:
        sys.exit(f"{sys.argv[1]}: {error.strerror}")
    threading.Thread(target=_end_when_let_go, daemon=True).start()
    sys.exit(command.wait())


if __name__ == "__main__":
    main()
