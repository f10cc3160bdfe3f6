"""The types of rows are true to their queries, and mypy holds the code to them."""

import shutil
import subprocess
import sys
from contextlib import closing
from typing import NamedTuple, get_type_hints

import pytest
import sqlalchemy as sa

from broker.store.engine.database import Database
from broker.store.relay.alerts import AlertValues, AlertWithCap
from broker.store.relay.motions import MotionValues
from broker.store.relay.targets import TargetValues
from broker.store.rows import all_of
from broker.store.tables.moving import MotionRow
from broker.store.tables.relay import AlertRow, TargetRow, alert
from tests.support import ROOT

PLANNER = "broker/relay/planning/communities.py"


class Pair(NamedTuple):
    id: int
    sender: str


@pytest.mark.long_story
def test_mypy_finds_a_misspelt_column_in_the_planner(tmp_path):
    text = (ROOT / PLANNER).read_text()
    for right, wrong in (
        ("last.expires_at", "last.expirs_at"),  # read from a target
        ("row.status", "row.staus"),  # read from an alert
        ('"due_at": progress', '"due_ta": progress'),  # written to a new target
        ("current=False", "curent=False"),  # changed in an old one
    ):
        assert right in text
        text = text.replace(right, wrong, 1)
    (tmp_path / "misspelt.py").write_text(text)
    if (ROOT / ".mypy_cache").exists():  # a copy of it only saves time
        shutil.copytree(ROOT / ".mypy_cache", tmp_path / "cache")
    options = ["--cache-dir", tmp_path / "cache", "--shadow-file", PLANNER, tmp_path / "misspelt.py"]
    found = subprocess.run(
        [sys.executable, "-m", "mypy", *options, PLANNER], cwd=ROOT, capture_output=True, text=True
    )
    assert found.returncode == 1
    for name in ("expirs_at", "staus", "due_ta", "curent"):
        assert f'"{name}"' in found.stdout


@pytest.mark.parametrize(
    ("kind", "query"),
    [
        (AlertWithCap, sa.select(alert)),
        (Pair, sa.select(alert.c.id)),
        (Pair, sa.select(alert.c.sender, alert.c.id)),
    ],
)
def test_a_query_that_does_not_give_its_types_columns_fails_even_with_no_rows(database_url, kind, query):
    with closing(Database(database_url)) as database, database.reading() as connection:
        assert all_of(AlertRow, connection.execute(sa.select(alert))) == []
        with pytest.raises(TypeError, match=f"{kind.__name__} declares"):
            all_of(kind, connection.execute(query))


@pytest.mark.parametrize(
    ("values", "model"), [(TargetValues, TargetRow), (AlertValues, AlertRow), (MotionValues, MotionRow)]
)
def test_the_values_that_may_be_written_are_columns_of_the_same_type(values, model):
    columns = {name: field.annotation for name, field in model.model_fields.items()}
    assert get_type_hints(values).items() <= columns.items()
