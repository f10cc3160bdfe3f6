import json

from tests.support import tocsin


def test_the_demo_scores_a_drill_in_which_some_fail_and_escalation_shows(tmp_path):
    run = tocsin("demo", "--once", "--json", cwd=tmp_path)
    result = json.loads(run.stdout)
    assert result["communities"] == 32
    assert 16 < result["acknowledged"] < 32
    assert {channel["adapter"] for channel in result["channels"]} == {"smpp", "web", "webhook"}
    assert all(c["n"] and 0 < c["R"] < 1 and 0 < c["G"] < 1 for c in result["channels"])
    assert all(word in run.stderr for word in ("SIMULATED", "next step", "carrying word", "http://127.0.0.1"))
    assert not list(tmp_path.iterdir())
