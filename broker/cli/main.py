"""Runs the `tocsin` command, and ends it without a traceback on bad input, Ctrl-C or a closed pipe."""

import io
import os
import signal
import sys

_INTERRUPTED = 128 + signal.SIGINT


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="replace")  # whatever the locale, names print
    try:
        try:
            _run()
        finally:
            # Python's own ending would print a traceback for Ctrl-C, and complain of a closed pipe.
            signal.signal(signal.SIGINT, signal.SIG_DFL)
            if sys.stdout:
                sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except BaseException as error:
        if not _comes_of_interrupt(error):
            raise
        sys.exit(_INTERRUPTED)


def _run() -> None:
    # Imported here, so that Ctrl-C is caught while they load.
    from broker.cli.app import make_app
    from broker.cli.common import note
    from broker.errors import InputError

    try:
        make_app()(prog_name="tocsin")
    except InputError as error:
        note(str(error))
        sys.exit(1)


def _comes_of_interrupt(error: BaseException | None) -> bool:
    """Libraries that are interrupted, above all while they load, often raise another error in its place."""
    while error and not isinstance(error, KeyboardInterrupt | SystemExit):
        error = error.__cause__ or error.__context__
    return isinstance(error, KeyboardInterrupt)
