"""`tocsin doctor`, `backup`, `restore` and `database move`, as an administrator runs them."""

import json

from broker.clock import Clock
from broker.hub import running_hub
from broker.roster.load import import_roster
from tests.alerts import alert, info
from tests.live import sent_now
from tests.scripted import device
from tests.support import eventually, free_port


async def test_a_token_and_a_link_outlast_a_backup_a_restore_and_a_move(live, postgres_url):
    live.configure(device("Kalmunai", "kalmunai", "terminal"), channels={"terminal": {"adapter": "web"}})
    async with running_hub(live.settings, Clock()) as hub:
        live.relay = hub.relay
        import_roster(hub.relay.database, live.settings, live.folder / "roster.csv", actor="test")
        live.token = live.new_token("issuer")
        path = await live.issue(sent_now(alert(info("Kalmunai"))))
        link = hub.relay.links.url((await live.get(f"{path}/deliveries"))["items"][0]["id"])
        assert json.loads((await live.command("backup", "saved", "--json")).stdout)["bytes"]
    for lost in live.folder.glob("tocsin.db*"):
        lost.unlink()

    restored = await live.command("restore", "saved", "--in-force", "resume")
    assert f"Will be sent again: {path.rpartition('/')[2]}" in restored.stdout, restored.stderr
    moved = await live.command("database", "move", "env:NEW", env={"NEW": postgres_url})
    assert moved.returncode == 0, moved.stderr
    live.configure(hub={"database": postgres_url}, channels={"terminal": {"adapter": "web"}})
    async with running_hub(live.settings, Clock()):
        assert (await live.request("POST", link, token=None)).status == 200
        assert (await live.get(path))["communities"][0]["acknowledged_at"]


async def test_a_roster_comes_back_from_a_backup_and_outlasts_a_move_that_is_refused(live):
    live.configure(device("Kalmunai", "kalmunai", "terminal"), channels={"terminal": {"adapter": "web"}})
    await live.command("roster", "import", "roster.csv")
    roster = (await live.command("roster", "export")).stdout
    assert "Kalmunai" in roster
    assert (await live.command("backup", "saved")).returncode == 0
    for lost in live.folder.glob("tocsin.db*"):
        lost.unlink()

    assert "Restored the hub" in (await live.command("restore", "saved")).stdout
    refused = await live.command("database", "move", "sqlite:///other.db")
    assert (refused.returncode, "postgresql" in refused.stderr.lower()) == (1, True), refused.stderr
    assert (await live.command("roster", "export")).stdout == roster


async def test_the_doctor_asks_the_hub_about_channels_and_without_one_says_so(live):
    dead = {"adapter": "mqtt", "host": "127.0.0.1", "port": free_port()}
    live.configure(
        device("Kalmunai", "k", "terminal"), channels={"terminal": {"adapter": "web"}, "net": dead}
    )
    async with running_hub(live.settings, Clock()) as hub:
        import_roster(hub.relay.database, live.settings, live.folder / "roster.csv", actor="test")
        await eventually(lambda: hub.relay.dispatchers["terminal"].healthy)
        running = await live.command("doctor", "--json")
    found = {check["name"]: check["result"] for check in json.loads(running.stdout)["checks"]}
    assert [found[name] for name in ("hub", "channel terminal", "channel net")] == ["ok", "ok", "fault"]
    assert running.returncode == 1

    stopped = await live.command("doctor")
    assert stopped.returncode == 0, stopped.stdout
    assert stopped.stdout.splitlines()[-1].split()[:3] == ["unchecked", "channel", "net"]
