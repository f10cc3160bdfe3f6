import json

import pytest
from typer.testing import CliRunner

from broker.cli.capacity import app
from broker.errors import InputError
from tests.support import tocsin

SITES = "site,channels,air_seconds\nHill,20,54000\nPort,4,18000\nCity,5000,17640000\nIdle,2,0\n"
CALLS = """site,start,duration,end,channels
Hill,2024-12-26 08:00,60,,2
Hill,2024-12-26 09:40,0:20:00,,
HILL.,2024-12-26 10:10,,2024-12-26 10:30,
Port,2024-12-26 23:30,7200,,
"""


@pytest.fixture
def capacity(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(words, table=SITES, code=0):
        (tmp_path / "t.csv").write_text(table)
        result = CliRunner().invoke(app, words.split(), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return json.loads(result.stdout) if "--json" in words else result.output

    return run


def test_sites_are_graded_with_no_hub_or_settings(tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    result = tocsin("capacity", "sites", "sites.csv", "--json", "--chart", "c.svg", cwd=tmp_path)
    hill, port, city, idle = json.loads(result.stdout, parse_constant=pytest.fail)["sites"]
    promised = {
        "site": "Hill",
        "erlangs": 15,
        "utilization": 0.75,
        "meets_target": True,
        "channels_needed": 20,
    }
    assert promised.items() <= hill.items()
    assert (hill["wait_probability"], hill["late_probability"]) == pytest.approx((0.1604, 0.0132), abs=1e-4)
    assert (port["late_probability"], city["meets_target"], idle["wait_probability"]) == (1, True, 0)
    assert "1 of 4" in (tmp_path / "c.svg").read_text()


def test_a_call_log_gives_sites_at_their_own_busiest_hours(capacity):
    hill, port = capacity("calls t.csv --channels 3 -o sites.csv --json", CALLS)["sites"]
    assert (hill["channels"], hill["erlangs"], hill["calls"]) == (2, 2400 / 3600, 3)
    assert hill["busy_hour"] == "2024-12-26T09:40:00+00:00"
    assert (port["channels"], port["erlangs"]) == (3, 1)
    assert capacity("sites sites.csv --json")["sites"][0].items() <= hill.items()


@pytest.mark.parametrize(
    ("words", "table", "shown"),
    [
        ("sites t.csv --late 0.001", SITES, "miss the target: 2 of 4"),
        ("calls t.csv --channels 1 --dates dmy", "site,start,seconds\na,3/4/2024 9:00,5", "2024-04-03 09:00"),
        ("sites t.csv", SITES + "Total,5026,17712000", "miss the target: 1 of 4"),
        ("needed 15", "", "15 erlangs: 20"),
        ("share 5 5 --channels 15", "", "7.5 and 7.5"),
        ("talkgroup t.csv", SITES, "no end"),
        ("talkgroup t.csv --site Idle --alpha 0.4", SITES, "40.0%"),
    ],
)
def test_each_command_answers_in_words(capacity, words, table, shown):
    assert shown in capacity(words, table)


@pytest.mark.parametrize(
    ("words", "table", "why"),
    [
        ("sites t.csv", SITES + "Bad,2.5,10\n", "row 6: channels .* not a whole number"),
        ("sites t.csv", SITES + "Bad,2,-1\n", "row 6: air_seconds .* less than 0"),
        ("sites t.csv --chart t.csv", SITES, "ends in .svg"),
        ("calls t.csv", CALLS, '"Port" has no channels'),
        ("calls t.csv -o t.csv", CALLS, "the call log itself"),
        ("calls t.csv", "site,start\na,2024-01-01", '"seconds" or "end"'),
        ("calls t.csv", CALLS + "Hill,03/04/2024 10:00,5", "row 6: start .* 3 April or 4 March.*--dates"),
        ("calls t.csv", CALLS + "Hill,2024-12-26,1:30", "row 6: seconds .* h:mm:ss"),
        ("calls t.csv", CALLS + "Hill,2024-12-26,,2024-12-25", "row 6: the call ends before"),
        ("calls t.csv", CALLS + "Hill,2024-12-26", "row 6: the call has neither"),
        ("calls t.csv", CALLS + "Hill,2024-12-26,5,,3", "row 6: .* 3 channels here, but 2"),
        ("talkgroup t.csv --site Hil", SITES, 'did you mean "Hill"'),
        ("share 6 5 --channels 10", "", "cannot carry 11 erlangs"),
    ],
)
def test_bad_input_is_named(capacity, words, table, why):
    with pytest.raises(InputError, match=why):
        capacity(words, table)


@pytest.mark.parametrize("words", ["needed nan", "needed 5 --late 2", "hub --deadline 5"])
def test_an_impossible_option_is_wrong_usage(capacity, words):
    assert "Invalid value" in capacity(words, code=2)
