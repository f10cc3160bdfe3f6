"""The adapter in docs/writing-an-adapter.md, installed and used just as the page gives it."""

import asyncio
import re
import subprocess
import sys
import tomllib

import pytest

from tests.alerts import alert, info
from tests.live import sent_now
from tests.support import ROOT


def block(name):
    page = (ROOT / "docs/writing-an-adapter.md").read_text()
    return re.search(rf"`{re.escape(name)}`:\n\n```\w+\n(.*?)```", page, re.S)[1]


def install(folder):
    source, target = folder / "source", folder / "installed"
    source.mkdir()
    for name in ("pyproject.toml", "tocsin_sign.py"):
        (source / name).write_text(block(name))
    offline = ["--no-index", "--no-build-isolation", "--no-deps", "--no-cache-dir"]
    command = [sys.executable, "-m", "pip", "install", *offline, "--target", target, source]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr
    return target


@pytest.mark.long_story
async def test_the_adapter_in_the_docs_installs_and_delivers_through_a_real_hub(live, tmp_path, monkeypatch):
    shown = []

    async def sign(reader, writer):
        shown.append((await reader.readline()).decode())
        writer.write(b"OK\n")
        writer.close()

    async with await asyncio.start_server(sign, "127.0.0.1", 0) as server:
        address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        device = {"community": "Kalmunai", "latitude": 7.41, "longitude": 81.83, "channel": "signs"}
        live.configure(device | {"address": address})
        with (tmp_path / "tocsin.toml").open("a") as settings:
            settings.write(block("tocsin.toml"))
        assert tomllib.loads(block("tocsin.toml"))["channels"]["signs"]["adapter"] == "sign"
        assert 'no adapter "sign"' in (await live.command("roster", "import", "roster.csv")).stderr

        monkeypatch.setenv("PYTHONPATH", str(install(tmp_path)))
        monkeypatch.setenv("SIGN_PIN", "4821")
        assert (await live.command("roster", "import", "roster.csv", process=True)).returncode == 0
        made = await live.command("token", "create", "desk", "--role", "issuer", process=True)
        live.token = made.stdout.strip()
        await live.serve()
        path = await live.issue(sent_now(alert(info("Kalmunai"))))
        await live.until_states(path, "delivered")
    [line] = shown
    assert re.fullmatch(r"4821 Tsunami Kalmunai Go to high ground\. \d+ \w+ \d\d:\d\d UTC\n", line)
