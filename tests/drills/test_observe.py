import csv
import io
import json
from datetime import timedelta

import pytest

from broker.channel import Outcome
from broker.drills import worker_process
from broker.drills.entries import Entry
from broker.drills.scored import Asked, Format
from broker.errors import InputError
from broker.scoring.catalogue import load_catalogue
from broker.scoring.drill import Drill
from broker.scoring.result import assess
from broker.scoring.sheet import read_sheet
from broker.store.drills import observations
from tests.alerts import alert, info
from tests.drills.conftest import T
from tests.scripted import device

COAST = ("Kalmunai", "Panama", "Tangalle", "Kandy")
FORMULA = '=HYPERLINK("x")'


@pytest.fixture
async def held(hub, holder):
    """The alert of a drill in which one village starts its plan, one only acknowledges and one sleeps."""
    await holder.start(
        device("Kalmunai", "+starts", signal_bars=2, guardian=FORMULA),
        device("Kalmunai", "no receipt", "radio", model="AREA"),
        device("Kalmunai", "never needed", step=1),
        device("Panama", "only acknowledges"),
        device("Panama", "broken"),
        device("Tangalle", "sleeps"),
        device("Kandy", ally="Panama"),
    )
    hub.far["sms"].answer = lambda d: (
        Outcome.refused("-barred") if d.address == "broken" else Outcome.accepted(delivered=True)
    )
    alert_id = await holder.run(*COAST)
    await holder.wait(180)
    await hub.acknowledge(own(hub, "+starts"))
    await holder.wait(360)
    await hub.acknowledge(own(hub, "+starts"), activated=True)
    await holder.wait(540)
    await hub.acknowledge(own(hub, "only acknowledges"))
    return alert_id


def own(hub, address):
    return [d for d in hub.got(address) if d.message.alarm and not d.message.carry_to][-1]


async def known(holder, alert_id):
    listed = json.loads(await holder.evaluation.observations(alert_id))
    return {s["address"] or s["community"]: s for s in listed["subjects"]} | {"entries": listed["entries"]}


async def channels(holder, alert_id, **asked):
    scores = await holder.evaluation.scores(alert_id, Asked(**asked))
    return {c["channel"]: c for c in scores["channels"]} | {"notes": " ".join(scores["notes"])}


def filled(sheet, changes):
    rows = list(csv.DictReader(io.StringIO(sheet.decode("utf-8-sig"))))
    stream = io.StringIO()
    writer = csv.DictWriter(stream, rows[0])
    writer.writeheader()
    writer.writerows(row | changes.get(row["device"] or row["community"], {}) for row in rows)
    return stream.getvalue().encode()


async def test_scores_come_from_what_the_log_says_of_each_device(holder, held):
    scores = await channels(holder, held)
    assert scores["radio"] == {"channel": "radio", "n": 0, "unobserved": 1, "R": None, "G": 0}
    sms = scores["sms"]
    assert (sms["n"], sms["unobserved"], sms["R"]) == (4, 1, pytest.approx((0.9 + 0.8 + 0 + 0) / 4))
    assert sms["G"] == pytest.approx(0.4284 * 4.5 / 5)
    assert "timed to their acknowledgment: 1." in scores["notes"]
    assert "may still rise" in scores["notes"]


async def test_a_village_that_slept_counts_against_the_share_that_answered(holder, held):
    assert "2 of 3 answered" in (await holder.evaluation.report(held, Asked(T))).decode()


async def test_an_allys_undertaking_is_shown_but_is_not_word_that_it_arrived(hub, holder, held):
    await hub.acknowledge(next(d for d in hub.got("only acknowledges") if d.message.carry_to))
    kandy = (await known(holder, held))["Kandy"]
    assert (kandy["received"], kandy["minutes"]) == (None, None)
    assert "ally undertook" in kandy["sources"]["received"]
    await holder.evaluation.enter(held, [Entry({"minutes": 45.0}, "kandy")], "token:field")
    kandy = (await known(holder, held))["Kandy"]
    assert (kandy["received"], kandy["minutes"]) == (True, 45)


async def test_silence_is_not_held_against_a_village_that_cannot_answer(holder):
    await holder.start(device("Kalmunai", "radio", "radio", model="AREA"))
    held = await holder.run()
    await holder.evaluation.enter(held, [Entry({"received": True}, "Kalmunai", "radio")], "test")
    assert (await channels(holder, held))["radio"]["R"] is None


async def test_a_channel_that_was_down_throughout_has_failed(hub, holder):
    hub.far["sms"].dead_routes.add("only")
    await holder.start(device("Kalmunai", "k"))
    held = await holder.run()
    await holder.wait(T.total_seconds())
    assert (await channels(holder, held))["sms"]["R"] == 0


async def test_a_correction_is_a_new_entry_and_the_figure_names_it(holder, held):
    for actor, value in (("token:first", False), ("token:second", True)):
        await holder.evaluation.enter(held, [Entry({"received": value}, "Kalmunai", "radio")], actor)
    now = await known(holder, held)
    assert [(e["actor"], e["value"]) for e in now["entries"]] == [
        ("token:first", False),
        ("token:second", True),
    ]
    assert "entry 2 by token:second" in now["no receipt"]["sources"]["received"]
    assert (await channels(holder, held))["radio"]["R"] == pytest.approx(0.9)
    await holder.evaluation.enter(held, [Entry({"received": None}, "Kalmunai", "radio")], "test")
    assert (await channels(holder, held))["radio"]["R"] is None


async def test_one_bad_entry_stores_none_and_each_is_named(holder, held):
    given = [
        Entry({"received": True}, "Kalmunai", "radio"),
        Entry({"minutes": -1.0}, "Panama"),
        Entry({"received": True}, "Panama", "sms"),
        Entry({"model": "MOB"}, "Tangalle", "sms"),
        Entry({"signal_bars": 2.0}, "Tangalle"),
    ]
    with pytest.raises(InputError, match=r'(?s)2: minutes.*3: .*say which.*4: .*"MOP".*5: signal_bars'):
        await holder.evaluation.enter(held, given, "test")
    assert (await known(holder, held))["entries"] == []


async def test_entries_cut_off_by_a_crash_do_not_count(hub, holder, held):
    row = {"community_id": 1, "device_id": None, "fact": "minutes", "value": "1", "note": ""}
    await hub.database.write(observations.add, "unfinished", [row])
    assert (await known(holder, held))["entries"] == []


async def test_the_sheet_scores_as_the_hub_does_and_keeps_formulas_as_text(holder, held, tmp_path):
    sheet = await holder.evaluation.sheet(held)
    cells = [cell for row in csv.reader(io.StringIO(sheet.decode())) for cell in row]
    assert f"'{FORMULA}" in cells
    assert not [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    (tmp_path / "sheet.csv").write_bytes(sheet)
    read = read_sheet(tmp_path / "sheet.csv", load_catalogue())
    sms = assess(Drill("", T, read.communities, read.observations), load_catalogue()).channels["sms"]
    ours = (await channels(holder, held))["sms"]
    assert (sms.n, sms.r.mean, sms.g.mean) == pytest.approx((ours["n"], ours["R"], ours["G"]))


async def test_an_unchanged_sheet_adds_nothing_even_after_a_late_answer(hub, holder, held):
    sheet = await holder.evaluation.sheet(held)
    await hub.acknowledge(own(hub, "sleeps"))
    assert (await holder.evaluation.import_sheet(held, sheet, "s.csv", "test")).entries == 0
    assert (await known(holder, held))["sleeps"]["minutes"] == 18


async def test_a_sheet_with_bad_rows_names_each_and_adds_nothing(holder, held):
    changes = {
        "no receipt": {"received": "yes"},
        "never needed": {"minutes": "-3"},
        "only acknowledges": {"community": "Kalmunai"},
        "broken": {"model": "PIGEON"},
    }
    bad = filled(await holder.evaluation.sheet(held), changes)
    with pytest.raises(InputError, match=r"(?s)row 4: minutes.*row 6: .*not a subject.*row 7: model"):
        await holder.evaluation.import_sheet(held, bad, "s.csv", "test")
    other = await holder.run(*COAST, name="April")
    with pytest.raises(InputError, match="another incident"):
        await holder.evaluation.import_sheet(other, await holder.evaluation.sheet(held), "s.csv", "test")
    assert (await known(holder, held))["entries"] == []


async def test_a_sheet_typed_by_hand_is_matched_by_its_names(holder, held):
    typed = b"Village;Channel;Received;Minutes\nkalmunai;Radio;yes;4,5\n"
    assert (await holder.evaluation.import_sheet(held, typed, "s.csv", "test")).entries == 2
    assert (await channels(holder, held))["radio"]["R"] == pytest.approx(0.95)


async def test_suspended_communities_are_left_out_and_said_to_be(hub, holder, held):
    real = await hub.submit(alert(info("Tangalle")))
    scores = await channels(holder, held)
    assert scores["sms"]["n"] == 3
    assert "suspended the drill there: Tangalle." in scores["notes"]
    with pytest.raises(InputError, match="hazard_duration"):
        await channels(holder, real.id)
    await hub.acknowledge(own(hub, "sleeps"), activated=True)
    assert (await channels(holder, real.id, hazard_duration=T))["sms"]["R"] == 1


async def test_the_benchmark_and_the_trend_come_from_earlier_drills(hub, holder, held):
    await holder.close()
    later = await holder.run("Tangalle", name="April", benchmark=None)
    await holder.wait(22.5 * 60)
    await hub.acknowledge(own(hub, "sleeps"), activated=True)
    assert (await channels(holder, later))["sms"]["R"] == pytest.approx(1 - (22.5 - 13.5) / 90)
    assert (await channels(holder, later, benchmark=timedelta()))["sms"]["R"] == pytest.approx(0.75)
    for alert_id, drills in ((held, 1), (later, 2)):
        assert (
            len(json.loads(await holder.evaluation.report(alert_id, Asked(), Format.JSON))["trend"]) == drills
        )


async def test_another_process_gives_the_same_report_and_the_same_errors(holder, held, monkeypatch):
    here = await holder.evaluation.report(held, Asked(simulated=True))
    assert b"simulated" in here.lower()
    monkeypatch.setattr(worker_process, "_SMALL_ROSTER", 0)
    monkeypatch.setattr(worker_process, "_NICENESS", 0)
    monkeypatch.setattr("broker.drills.scored.assess", None)
    assert await holder.evaluation.report(held, Asked(simulated=True)) == here
    with pytest.raises(InputError, match="nothing"):
        await holder.evaluation.sheet("nothing")


class TestOnEitherDatabase:
    @pytest.fixture
    def database_url(self, either_database):
        return either_database

    async def test_only_changed_cells_become_entries_and_only_once(self, holder, held):
        changes = {"no receipt": {"received": "Yes", "signal_bars": "4"}, "sleeps": {"failure": "'@home"}}
        sheet = filled(await holder.evaluation.sheet(held), changes)
        for entries in (3, 0):
            assert (await holder.evaluation.import_sheet(held, sheet, "s.csv", "test")).entries == entries
        now = await known(holder, held)
        assert (now["no receipt"]["signal_bars"], now["sleeps"]["failure"]) == (4, "@home")
        assert "from s.csv" in now["no receipt"]["sources"]["received"]

    async def test_a_later_roster_does_not_change_an_earlier_drill(self, hub, holder, held):
        before = await holder.evaluation.sheet(held), await channels(holder, held)
        for model in ("FXP", "RAD"):
            changed = device("Kalmunai", "+starts", model=model, signal_bars=5, guardian=FORMULA)
            hub.enrol(changed, device("Kalmunai", "new"), device("Kandy", "first", ally="Kalmunai"))
            assert (await holder.evaluation.sheet(held), await channels(holder, held)) == before
            await holder.wait(1)
        assert (await holder.evaluation.sheet(held), await channels(holder, held)) == before
        assert (await known(holder, await holder.run(name="April")))["+starts"]["model"] == "RAD"
