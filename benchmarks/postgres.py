"""Private PostgreSQL servers on loopback, for benchmarks and tests."""

import os
import pwd
import secrets
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psycopg

from benchmarks.bench_hub import free_port
from broker.errors import InputError

_PATIENCE = 60  # seconds
_IN_STEP = "SELECT 1 FROM pg_stat_replication WHERE sync_state = 'sync'"


class Server:
    """One data folder, and the server that runs on it. Its methods raise InputError."""

    def __init__(self, folder: Path, password: str, settings: dict[str, str]) -> None:
        self.port = free_port()
        self.url = f"postgresql://tocsin:{password}@127.0.0.1:{self.port}/postgres"
        self._folder = folder
        self._password = password
        self._settings = settings
        self._process: subprocess.Popen[bytes] | None = None
        (folder / "password").write_text(password)
        self._owner = _owner(folder)

    def start(self) -> None:
        private = {"listen_addresses": "127.0.0.1", "port": str(self.port), "unix_socket_directories": ""}
        options = [f"--{key}={value}" for key, value in (self._settings | private).items()]
        self._process = self._spawn("postgres", *options)
        if not _answers(self.url, self._process):
            raise InputError(f"PostgreSQL did not start: {(self._folder / 'log').read_text()}")

    def crash(self) -> None:
        """Stop at once, whoever is connected, and with no checkpoint: the next start has to recover."""
        if self._process:
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait()

    def promote(self) -> None:
        self._run("pg_ctl", "promote")

    @contextmanager
    def standby(self) -> Iterator["Server"]:
        """A copy, without which this server confirms no commit from now on."""
        with _unmade(self._password, self._settings) as copy:
            copy._run("pg_basebackup", "-d", self.url, "-R", "--checkpoint=fast", "--no-sync")
            copy.start()
            with psycopg.connect(self.url, autocommit=True) as connection:
                connection.execute("ALTER SYSTEM SET synchronous_standby_names = '*'")
                connection.execute("SELECT pg_reload_conf()")
                deadline = time.monotonic() + _PATIENCE
                while not connection.execute(_IN_STEP).fetchall():
                    if time.monotonic() > deadline:
                        raise InputError("PostgreSQL's standby did not become synchronous")
                    time.sleep(0.05)
            yield copy

    def _spawn(self, program: str, *arguments: str) -> "subprocess.Popen[bytes]":
        command = [str(_programs() / program), "-D", "data", *arguments]
        with (self._folder / "log").open("ab") as log:
            return subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log, **self._owner)

    def _run(self, program: str, *arguments: str) -> None:
        if self._spawn(program, *arguments).wait():
            raise InputError(f"PostgreSQL's {program} failed: {(self._folder / 'log').read_text()}")


@contextmanager
def _unmade(password: str, settings: dict[str, str]) -> Iterator[Server]:
    with TemporaryDirectory(prefix="tocsin-postgres-") as name:
        made = Server(Path(name), password, settings)
        try:
            yield made
        finally:
            made.crash()


@contextmanager
def server(**settings: str) -> Iterator[Server]:
    """An empty server, running; leaving the block removes it all.

    `settings` are the server's own, such as `fsync="off"`. Raises InputError if it cannot be started.
    """
    with _unmade(secrets.token_hex(16), settings) as made:
        account = ["-U", "tocsin", "--pwfile=password", "--auth=scram-sha-256"]
        made._run("initdb", *account, "--no-sync", "-E", "UTF8", "--locale=C")
        made.start()
        yield made


@contextmanager
def postgres(**settings: str) -> Iterator[str]:
    """As `server`, for those that need only its superuser's URL."""
    with server(**settings) as running:
        yield running.url


def _programs() -> Path:
    """Debian keeps the server's programs off the PATH."""
    if found := shutil.which("initdb"):
        return Path(found).resolve().parent
    if installed := list(Path("/usr/lib/postgresql").glob("*/bin/initdb")):
        return max(installed, key=lambda path: float(path.parts[-3])).parent
    raise InputError("PostgreSQL's server is not installed; on Debian, install postgresql-15-postgis-3")


def _owner(folder: Path) -> dict[str, Any]:
    """PostgreSQL will not run as root, so root hands the folder to a user with no rights."""
    if os.geteuid() != 0:
        return {}
    nobody = pwd.getpwnam("nobody")
    for path in (folder, *folder.iterdir()):
        os.chown(path, nobody.pw_uid, nobody.pw_gid)
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


def _answers(url: str, process: "subprocess.Popen[Any]") -> bool:
    deadline = time.monotonic() + _PATIENCE
    while process.poll() is None and time.monotonic() < deadline:
        try:
            psycopg.connect(url, connect_timeout=5).close()
        except psycopg.OperationalError:
            time.sleep(0.05)
        else:
            return True
    return False
