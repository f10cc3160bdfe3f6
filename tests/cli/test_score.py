import json

import pytest

from broker.shipped import shipped
from tests.support import tocsin

SHEET = """community,model,channel,received,minutes,signal_bars,ally
Panama,MOP,sms,yes,20,2,
Komari,MOP,sms,no,,,
Panama,AREA,satellite,,,,
Oluvil,MOP,sms,yes,5,,
Kirinda,,,yes,50,,Panama
"""
MOP_G = 0.7 * 0.85 * 0.8 * 0.9


@pytest.fixture
def score(tmp_path):
    (tmp_path / "drill.csv").write_text(SHEET)
    return lambda *more: tocsin("score", "drill.csv", "--hazard-duration", "90m", *more, cwd=tmp_path)


def test_a_sheet_is_scored_with_no_hub_or_settings(score):
    scores = json.loads(score("--benchmark", "5m", "--json").stdout)
    keys = ("community", "model", "channel", "Rc", "Re", "R", "G")
    re = pytest.approx(0.8333, abs=5e-5)
    assert [tuple(device[key] for key in keys) for device in scores["devices"]] == [
        ("Panama", "MOP", "sms", 1, re, re, pytest.approx(MOP_G / 2)),
        ("Komari", "MOP", "sms", 0, None, 0, pytest.approx(MOP_G)),
        ("Panama", "AREA", "satellite", None, None, None, 0),
        ("Oluvil", "MOP", "sms", 1, 1, 1, pytest.approx(MOP_G)),
    ]
    assert [(c["channel"], c["n"], c["unobserved"], c["R"], c["G"]) for c in scores["channels"]] == [
        ("satellite", 0, 1, None, 0),
        ("sms", 3, 0, pytest.approx(11 / 18), pytest.approx(MOP_G * 2.5 / 3)),
    ]
    assert {tuple(c["models"]): (c["n"], c["R"]) for c in scores["combinations"]} == {
        ("MOP",): (2, 0.5),
        ("AREA", "MOP"): (1, re),
        (): (1, 0.5),
    }


def test_the_report_the_table_and_the_advice_are_written(score, tmp_path):
    (tmp_path / "prices.csv").write_text("Model;Price\nmop;60,5\n")
    run = score(
        *("--report", "report.html", "--csv", "scores.csv", "--prices", "prices.csv", "--budget", "100"),
        *("--without", "sms", "--earlier", "drill.csv", "--benchmark", "earlier"),
    )
    assert run.stdout.startswith("3 of 4 communities got the warning")
    assert "Without sms, a further 1 community would be unreached: Oluvil." in run.stdout
    assert [line for line in run.stdout.splitlines() if line.startswith("G is 0")] == [
        "G is 0 for satellite on its own, because its devices cannot acknowledge."
    ]
    assert "Spend first on one MOP for Kirinda" in run.stdout
    assert "the benchmark E is 20 min" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "scores.csv").read_bytes().startswith(b"\xef\xbb\xbflevel,community,")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--hazard-duration", "0"), "T must be more than 0"),
        (("--benchmark", "5"), '--benchmark: "5" is not a duration'),
        (("--csv", "drill.csv"), "already uses that file"),
        (("--catalogue", "own.toml"), "own.toml: MOP.cost is 8"),
    ],
)
def test_bad_input_is_named_and_the_sheet_is_left_alone(score, tmp_path, arguments, message):
    catalogue = shipped("config/catalogue.toml").read_text()
    (tmp_path / "own.toml").write_text(catalogue.replace("cost = 0.8 ", "cost = 8 "))
    run = score(*arguments)
    assert (run.returncode, run.stdout) == (1, "")
    assert message in run.stderr
    assert (tmp_path / "drill.csv").read_text() == SHEET
