import json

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
    assert all(word in report.read_text().casefold() for word in ("simulated", "area + mop", "control"))
