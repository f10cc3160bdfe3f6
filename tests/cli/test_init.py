import json
import subprocess
import sys

from tests.support import tocsin


def test_what_init_writes_works_as_it_is_and_is_never_overwritten(tmp_path):
    assert tocsin("init", "hub", cwd=tmp_path, process=True).returncode == 0
    config = {"TOCSIN_CONFIG": "hub/tocsin.toml"}
    imported = tocsin("roster", "import", "hub/roster.csv", "--json", cwd=tmp_path, env=config, process=True)
    assert json.loads(imported.stdout)["communities"] == 4
    assert tocsin("validate", "--strict", "hub/drill.xml", cwd=tmp_path).returncode == 0
    listed = json.loads(tocsin("channels", "--json", cwd=tmp_path).stdout)
    assert {"smpp", "web", "webhook"} <= set(listed["adapters"])

    (tmp_path / "hub/roster.csv").write_text("mine")
    assert tocsin("init", "hub", cwd=tmp_path).returncode == 1
    assert (tmp_path / "hub/roster.csv").read_text() == "mine"


def test_wrong_usage_exits_2_and_missing_settings_exit_1(tmp_path):
    assert tocsin("token", "create", "x", "--role", "king", cwd=tmp_path, process=True).returncode == 2
    missing = tocsin("token", "create", "x", "--role", "admin", cwd=tmp_path, process=True)
    assert (missing.returncode, "tocsin init" in missing.stderr) == (1, True)


def test_help_loads_nothing_heavy():
    script = "import sys; from broker.cli.app import make_app; make_app(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"sqlalchemy", "aiohttp", "numpy", "pydantic", "lxml"} & set(loaded)
