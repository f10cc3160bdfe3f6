import json

import pytest

from tests.support import tocsin

SETTINGS = """
[hub]
sender = "hub@example.org"
public_url = "https://hub.example.org"
country = "LK"
[channels.vsat]
adapter = "webhook"
[channels.terminal]
adapter = "web"
"""
ROSTER = """Village;Lat;Lng;Channel;Address;Guardian;Remarks
ගාල්ල;6,03;80,22;vsat;http://127.0.0.1:9/galle;=Teacher;new
ගාල්ල;6,03;80,22;terminal;galle-school;=Teacher;
"""


@pytest.fixture
def roster(tmp_path):
    (tmp_path / "tocsin.toml").write_text(SETTINGS)
    (tmp_path / "roster.csv").write_text(ROSTER, "utf-16")
    return lambda *arguments: tocsin("roster", *arguments, cwd=tmp_path)


def test_a_roster_goes_in_comes_out_and_goes_back_unchanged(roster, tmp_path):
    imported = roster("import", "roster.csv", "--json")
    assert json.loads(imported.stdout).items() >= {"communities": 1, "guardians": 1, "devices": 2}.items()
    assert imported.stderr == 'note: roster.csv: ignored the column "Remarks"\n'
    exported = roster("export").stdout
    assert exported.splitlines()[2] == "ගාල්ල,6.03,80.22,terminal,galle-school,'=Teacher,,,0,,,,,"
    assert roster("export", "--output", "out.csv").stdout == ""
    assert (tmp_path / "out.csv").read_text("utf-8-sig") == exported
    assert "already holds all of this" in roster("import", "out.csv", "--replace").stdout


def test_neither_a_refused_file_nor_a_dry_run_changes_anything(roster, tmp_path):
    (tmp_path / "bad.csv").write_text(ROSTER + "Matara;5,95;80,55;pigeon;loft\n", "utf-8")
    refused = roster("import", "bad.csv")
    assert (refused.returncode, refused.stdout) == (1, "")
    assert refused.stderr.startswith('bad.csv row 4: channel "pigeon" is not in the settings')
    assert "devices: 2 added" in roster("import", "roster.csv", "--dry-run").stdout
    assert json.loads(roster("export", "--json").stdout) == []


def test_only_devices_with_a_private_link_are_listed_and_it_stays_the_same(roster):
    roster("import", "roster.csv")
    (device,) = json.loads(roster("links", "--json").stdout)
    assert device["address"] == "galle-school"
    assert device["link"].startswith("https://hub.example.org/")
    assert device["link"] in roster("links").stdout
