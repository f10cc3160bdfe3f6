import json
from datetime import timedelta

from lxml import etree

from broker.cap.write import write_alert
from tests.alerts import START, alert, box, info
from tests.scoring.storms import saved, storm
from tests.support import tocsin


def test_one_mode_gives_the_promised_keys_with_no_settings(tmp_path):
    track = saved(tmp_path, storm(km_a_minute=0.9, tornado=(66, 67)))
    options = ("--mode", "static", "--duration", "50m", "--reissue", "20m", "--json")
    result = json.loads(tocsin("motion", "replay", track, *options, cwd=tmp_path).stdout)
    assert result["lead_time"] == {"mean": 56.5, "min": 47, "max": 66, "mad": 9.5, "iqr": 9.5}
    assert result["departure_time"]["mean"] == 13.5
    assert 0 < result["false_alarm_time"]["mean"] < 90


def test_real_warnings_are_compared_with_both_modes_and_charted(tmp_path):
    track, chart = saved(tmp_path, storm()), tmp_path / "lead.svg"
    (folder := tmp_path / "issued").mkdir()
    warning = alert(info(box(6.9, 80.2, 7.1, 80.8), expires=START + timedelta(minutes=80)))
    (folder / "warning.xml").write_bytes(write_alert(warning))
    (folder / "notes.txt").write_text("not CAP")
    result = tocsin("motion", "replay", track, "--warnings", folder, "--chart", chart)
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    assert lines[0] == "Issued Static Moving"
    assert "Probability of detection 100% 100% 100%" in lines
    assert "False alarm ratio: the share of warnings" in result.stdout
    assert "notes.txt" in result.stderr
    assert "issued: mean 55.0, least 40" in etree.parse(chart).getroot().itertext()


def test_a_duration_of_nothing_is_refused(tmp_path):
    result = tocsin("motion", "replay", saved(tmp_path, storm()), "--reissue", "0")
    assert result.returncode == 2
    assert "--reissue: it must be whole minutes" in result.stderr
