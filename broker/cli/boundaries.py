"""The boundaries that `tocsin cells` finds geocodes and counties in: a file's, or else the hub's."""

from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import shapely

from broker.cap.model import NamedValue
from broker.cli.common import local_actor, note
from broker.errors import InputError, suggest
from broker.roster.areas import import_areas
from broker.store.engine.database import Database
from broker.store.roster.areas import fold_geocode
from broker.store.roster.roster import fold
from broker.store.views import maps

_ANY_SCHEME = "*"


class Boundaries:
    def __init__(self, database: Database) -> None:
        with database.reading() as connection:
            self._rows = {row.folded: row for row in maps.boundaries(connection)}

    @classmethod
    def of_file(cls, path: Path, scheme: str | None, code_field: str | None) -> "Boundaries":
        """By way of a scratch database, so that the file means just what it would to a hub."""
        with TemporaryDirectory() as folder, closing(Database(f"sqlite:///{folder}/areas.db")) as database:
            report = import_areas(
                database, path, scheme or _ANY_SCHEME, actor=local_actor(), code_field=code_field
            )
            for remark in report.notes:
                note(f"note: {remark}")
            return cls(database)

    def find(self, code: NamedValue) -> shapely.Geometry | None:
        for scheme in (code.name, _ANY_SCHEME):
            if row := self._rows.get(fold_geocode(scheme, code.value)):
                return shapely.from_wkb(bytes(row.wkb))
        return None

    def counties(self, scheme: str | None) -> list[shapely.Geometry]:
        schemes = {fold(row.scheme): row.scheme for row in self._rows.values()}
        if scheme and fold(scheme) not in schemes:
            raise InputError(f'no boundaries have the scheme "{scheme}"; {suggest(scheme, schemes.values())}')
        if not scheme and len(schemes) > 1:
            note(f"note: for whole-county alerting, choose a --scheme: {', '.join(sorted(schemes.values()))}")
            return []
        rows = (row for row in self._rows.values() if not scheme or fold(row.scheme) == fold(scheme))
        return [shapely.from_wkb(bytes(row.wkb)) for row in rows]
