"""A private PostgreSQL server on loopback, for benchmarks and tests."""

import os
import pwd
import secrets
import shutil
import signal
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psycopg

from broker.errors import InputError

_PATIENCE = 60  # seconds


@contextmanager
def postgres(**settings: str) -> Iterator[str]:
    """Yields the URL of an empty server's superuser; leaving the block removes it all.

    `settings` are the server's own, such as `fsync="off"`. Raises InputError if it cannot be started.
    """
    programs, password = _programs(), secrets.token_hex(16)
    with TemporaryDirectory(prefix="tocsin-postgres-") as name:
        folder = Path(name)
        (folder / "password").write_text(password)
        log = folder / "log"
        with log.open("w") as output:
            how = {"cwd": folder, "stdout": output, "stderr": output, **_owner(folder)}
            create = ["-D", "data", "-U", "tocsin", "--pwfile=password", "--auth=scram-sha-256", "--no-sync"]
            if subprocess.run([programs / "initdb", *create, "-E", "UTF8", "--locale=C"], **how).returncode:
                raise InputError(f"PostgreSQL's initdb failed: {log.read_text()}")
            port = _free_port()
            private = {"listen_addresses": "127.0.0.1", "port": str(port), "unix_socket_directories": ""}
            options = [f"--{key}={value}" for key, value in (settings | private).items()]
            with subprocess.Popen([programs / "postgres", "-D", "data", *options], **how) as server:
                try:
                    url = f"postgresql://tocsin:{password}@127.0.0.1:{port}/postgres"
                    if not _answers(url, server):
                        raise InputError(f"PostgreSQL did not start: {log.read_text()}")
                    yield url
                finally:
                    server.send_signal(signal.SIGQUIT)  # at once, whoever is still connected


def _programs() -> Path:
    """Debian keeps the server's programs off the PATH."""
    if found := shutil.which("initdb"):
        return Path(found).parent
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


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def _answers(url: str, server: "subprocess.Popen[Any]") -> bool:
    deadline = time.monotonic() + _PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        try:
            psycopg.connect(url, connect_timeout=5).close()
        except psycopg.OperationalError:
            time.sleep(0.05)
        else:
            return True
    return False
