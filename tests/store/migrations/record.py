"""Makes a stored format's dumps, by running the story in its folder with the code of a release.

    PYTHONPATH=CHECKOUT CHECKOUT/.venv/bin/python -B tests/store/migrations/record.py FOLDER

Every `broker`, `field`, `benchmarks` and `tests` module that is imported here is the checkout's.
"""

import asyncio
import json
import os
import re
import runpy
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import keys
from cryptography.hazmat.primitives.serialization import load_pem_private_key

import broker
from benchmarks.postgres import postgres
from tests.support import tocsin

CHECKOUT = Path(broker.__file__).parent.parent


def output_of(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def run_tocsin(folder, *arguments):
    result = tocsin(*arguments, cwd=folder)
    assert result.returncode == 0, result.stderr


def dump_sqlite(path):
    """Return the DDL as it is stored and the rows in their stored order, on which a backup's seal depends."""
    lines = []
    with closing(sqlite3.connect(path)) as file:
        listed = "SELECT type, name, sql FROM sqlite_master WHERE sql IS NOT NULL ORDER BY rowid"
        for kind, name, ddl in file.execute(listed).fetchall():
            lines.append(f"{ddl};\n")
            if kind == "table":
                columns = file.execute("SELECT name FROM pragma_table_info(?)", (name,))
                values = ", ".join(f'quote("{column}")' for (column,) in columns)
                rows = file.execute(f'SELECT {values} FROM "{name}" ORDER BY rowid')
                lines += (f'INSERT INTO "{name}" VALUES ({",".join(row)});\n' for row in rows)
    return "".join(lines)


def dump_postgresql(url):
    dump = output_of("pg_dump", "--inserts", "--no-owner", url)
    return re.sub(r"(?m)^(--( .*)?|\\(un)?restrict .*)?\n", "", dump)  # comments, and commands for psql


def take_keys_from_hub(path):
    """Delete the hub's keys from its database, and return them by name."""
    with closing(sqlite3.connect(path)) as file, file:
        which = "FROM memory WHERE owner = 'hub' AND key IN ('key', 'signing key', 'certificate')"
        stored = dict(file.execute(f"SELECT key, value {which}"))
        file.execute(f"DELETE {which}")
    prime = load_pem_private_key(stored["signing key"], None).private_numbers().p
    return {
        "the hub's key": stored["key"],
        "the key that signs CAP": prime.to_bytes((prime.bit_length() + 7) // 8),
        "the key that signs bulletins": keys.derive(stored["key"], "adapter ed25519"),
        "the key of links": keys.derive(stored["key"], "acknowledgment links"),
        "the token of local commands": keys.derive(stored["key"], "local commands"),
    }


def take_signatures_from_station(path, secret):
    """Cut the signature off each waiting return. A test signs it again with a new secret."""
    with closing(sqlite3.connect(path)) as file, file:
        for key, value in file.execute("SELECT key, value FROM memory WHERE shelf = 'outbox'").fetchall():
            signed = bytes.fromhex(json.loads(value)["frame"])
            content = signed[: -keys.KEY_BYTES]
            assert keys.sign_return(content, secret) == signed
            unsigned = value.replace(signed.hex(), content.hex())
            file.execute("UPDATE memory SET value = ? WHERE shelf = 'outbox' AND key = ?", (unsigned, key))


def record(folder, work):
    assert not output_of("git", "-C", CHECKOUT, "status", "--porcelain"), f"{CHECKOUT} has been changed"
    (work / "story").mkdir()
    facts, issued = asyncio.run(runpy.run_path(folder / "story.py")["tell"](work / "story", work))

    secrets = take_keys_from_hub(work / "tocsin.db")
    hub_key, unit = secrets["the hub's key"], facts["station"]["unit"]
    assert issued["link"].endswith(keys.acknowledgment_path(hub_key, facts["unanswered"]["delivery"]))
    assert issued["station"]["hub_key"] == keys.public_key(hub_key)
    assert issued["station"]["secret"] == keys.device_secret(hub_key, unit).hex()
    secrets |= {f"the secret of {name}": keys.device_secret(hub_key, name) for name in facts["keyed_devices"]}
    take_signatures_from_station(work / "station.db", keys.device_secret(hub_key, unit))

    dumps = {"sqlite.sql": dump_sqlite(work / "tocsin.db"), "station.sql": dump_sqlite(work / "station.db")}
    (work / "tocsin.toml").write_text('[hub]\nsender = "hub@example.org"\n')
    run_tocsin(work, "backup", "saved")
    database, seal = (backup := dump_sqlite(work / "saved")).partition(dumps["sqlite.sql"])[1:]
    assert database + seal == backup, "a backup is no longer its database and a seal"
    dumps["seal.sql"] = seal
    with postgres() as url:
        run_tocsin(work, "database", "move", url)
        dumps["postgresql.sql"] = dump_postgresql(url)

    facts["release"] = output_of("git", "-C", CHECKOUT, "rev-parse", "--short", "HEAD").strip()
    facts["fingerprints"] = {keys.fingerprint(key): name for name, key in secrets.items()}
    dumps["facts.json"] = json.dumps(facts, ensure_ascii=False, indent=1) + "\n"
    leaked = keys.keys_in([text.encode() for text in dumps.values()], facts["fingerprints"])
    assert not leaked, f"nothing was written, since the dumps hold {leaked}"
    for name, text in dumps.items():
        (folder / name).write_text(text, encoding="utf-8")
    shutil.copy(work / "story" / "cells.csv", folder)


if __name__ == "__main__":
    if len(sys.argv) != 2 or not CHECKOUT.samefile(os.environ.get("PYTHONPATH", os.devnull)):
        sys.exit(__doc__)
    with TemporaryDirectory() as scratch:
        record(Path(sys.argv[1]), Path(scratch))
