import pytest

from broker.store.engine import bulk
from tests.store.migrations.released import FOLDERS, Released
from tests.store.migrations.trials import Trials


@pytest.fixture(params=FOLDERS, ids=lambda folder: folder.name)
def released(request):
    return Released(request.param)


@pytest.fixture
def trials(tmp_path, monkeypatch):
    return Trials(tmp_path / "migrations", monkeypatch)


@pytest.fixture
def old_file(released, tmp_path):
    """The URL of a release's database on SQLite."""
    return released.database(bulk.url_of(tmp_path / "old.db"))


@pytest.fixture
def old_database(released, either_database):
    """The URL of a release's database, on SQLite and on PostgreSQL."""
    return released.database(either_database)
