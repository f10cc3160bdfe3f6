import json

import pytest

from tests.support import tocsin


def test_the_demo_scores_a_drill_in_which_some_fail_and_escalation_shows(tmp_path):
    run = tocsin("demo", "--once", "--json", cwd=tmp_path)
    result = json.loads(run.stdout)
    assert result["communities"] == 32
    assert 16 < result["acknowledged"] < 32
    assert {channel["adapter"] for channel in result["channels"]} == {
        "smpp",
        "web",
        "webhook",
        "flute",
        "sip",
        "siren",
        "cbsp",
    }
    assert all(c["n"] and 0 < c["R"] < 1 for c in result["channels"])
    # The trial's satellite radio cannot acknowledge, which makes its G nothing.
    assert all((c["G"] == 0) == (c["adapter"] == "flute") for c in result["channels"])
    outage = run.stderr.split("GOES DOWN")[1].split("IS BACK")[0]
    assert "satellite radio sounds" in outage
    assert "by sms" not in outage
    assert all(word in run.stderr for word in ("SIMULATED", "next step", "carrying word", "http://127.0.0.1"))
    [report] = tmp_path.iterdir()
    assert all(word in report.read_text().casefold() for word in ("simulated", "area + mop", "no device"))


@pytest.mark.long_story
def test_the_demos_storm_warns_each_village_once_and_clears_those_it_has_passed(tmp_path):
    result = json.loads(tocsin("demo", "--storm", "--once", "--json", cwd=tmp_path, timeout=120).stdout)
    assert len(result["warnings"]) == len(set(result["warnings"])) > 5
    assert len(result["all_clears"]) == len(set(result["all_clears"]))
    assert {"Kalkudah"} <= set(result["all_clears"]) < set(result["warnings"])
