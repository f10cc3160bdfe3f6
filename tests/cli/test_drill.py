import json

from broker.cap.write import write_alert
from tests.alerts import alert, info
from tests.scripted import device
from tests.support import eventually


async def test_a_drill_goes_from_its_definition_to_its_report(live, webhooks):
    await live.start(device("Kalmunai", webhooks.url("k"), "vsat"), channels={"vsat": {"adapter": "webhook"}})
    template = (
        write_alert(alert(info("Kalmunai", event="Raz de marée"))).decode().replace("UTF-8", "ISO-8859-1")
    )
    (live.folder / "real.xml").write_bytes(template.encode("latin-1"))

    async def drill(*arguments):
        done = await live.command("drill", *arguments)
        assert done.returncode == 0, done.stderr
        return done.stdout

    await drill("define", "May 1/2", "real.xml", "--hazard-duration", "90m", "--zone", "Asia/Colombo")
    assert " 10:00 +0530" in await drill("schedule", "may 1/2", "--cron", "0 10 1 5 *")
    await drill("run", "May 1/2")
    await eventually(lambda: webhooks.posts)
    assert "Raz de marée" in webhooks.posts[0].body.decode()
    assert b"Exercise" in webhooks.posts[0].body
    await drill("close", "May 1/2")
    assert "closed" in await drill("list")

    await drill("sheet", "May 1/2", "field.csv")
    sheet = live.folder / "field.csv"
    sheet.write_bytes(sheet.read_bytes().replace(b"never", b"9"))
    again = await live.command("drill", "sheet", "May 1/2", "field.csv")
    assert again.returncode == 1
    assert "File exists" in again.stderr
    assert "added: 1" in await drill("import", "May 1/2", "field.csv")
    assert json.loads(await drill("report", "May 1/2", "--json"))["channels"][0]["R"] == 0.9
