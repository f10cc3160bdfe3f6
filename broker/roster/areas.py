"""Imports the boundaries that geocodes stand for: all of a file, or none of it."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import shapely

from broker.clock import Clock
from broker.errors import InputError
from broker.geo.geojson import Feature, ground, read_features
from broker.roster.model import Community
from broker.roster.outside import Outside, outside_of
from broker.store import events
from broker.store.engine.database import Database
from broker.store.roster.areas import fold_geocode, put_boundaries
from broker.store.roster.roster import Values, all_communities, fold, mark_changed
from broker.tables.columns import fold_heading
from broker.tables.values import quoted

_SHOWN = 10


@dataclass(frozen=True)
class AreasReport:
    areas: int  # codes in the file
    changed: int
    communities: int  # of the roster, that lie in them
    notes: list[str]
    outside: list[Outside] = field(default_factory=list)  # in none of the scheme's stored boundaries


def import_areas(
    database: Database,
    path: Path,
    scheme: str,
    *,
    actor: str,
    code_field: str | None = None,
    clock: Clock | None = None,
) -> AreasReport:
    """Raises InputError with every problem found, having changed nothing."""
    scheme = scheme.strip()
    if not scheme or "=" in scheme or not scheme.isprintable():
        raise InputError(f'--scheme must be the valueName that alerts use, such as "SAME", not "{scheme}"')
    features = read_features(path)
    coded = _by_code(features, path, scheme, code_field)
    notes = []
    if repaired := [code for group in coded.values() for code, feature in group if feature.repaired]:
        notes.append(f"{path}: repaired open or crossing rings, leaving nothing out, in {_some(repaired)}")
    if repeated := [group[0][0] for group in coded.values() if len(group) > 1]:
        notes.append(f"{path}: united the features that share a code: {_some(repeated)}")
    rows: list[Values] = []
    shapes = []
    for folded, group in coded.items():
        code, first = group[0]
        parts = [ground(feature.geometry) for _, feature in group if feature.geometry]
        shapes.append(shapely.union_all(parts) if len(parts) > 1 else parts[0])
        about = {"folded": folded, "scheme": scheme, "code": code, "name": _name(first)}
        rows.append(about | {"wkb": shapes[-1].wkb})

    with database.writing() as connection:
        changed = put_boundaries(connection, rows)
        if changed:
            mark_changed(connection)
            detail = f"{path.name}: {changed} added or changed under {scheme}"
            events.append(connection, (clock or Clock()).now(), actor, events.Kind.AREAS_IMPORTED, detail)
    with database.reading() as connection:
        in_use = (row for row in all_communities(connection) if not row.retired)
        communities = [Community(row.name, row.latitude, row.longitude) for row in in_use]
        outside = [one for _, one in outside_of(connection, scheme, communities)]
    points = [(community.longitude, community.latitude) for community in communities]
    inside = len(set(shapely.STRtree(shapely.points(points)).query(shapes, "covers")[1])) if points else 0
    if points and not inside:
        notes.append(f"{path}: no community of the roster lies in these areas; is longitude first?")
    return AreasReport(len(rows), changed, inside, notes, outside)


def _by_code(
    features: list[Feature], path: Path, scheme: str, code_field: str | None
) -> dict[str, list[tuple[str, Feature]]]:
    if not features:
        raise InputError(f"{path}: there are no features in the file")
    codes = [_code(feature, code_field) for feature in features]
    wanted = "id" if code_field is None else f'field "{code_field}"'
    if not any(codes):
        examples = {key: value for feature in reversed(features) for key, value in feature.properties.items()}
        fields = ", ".join(f"{key} ({quoted(str(value))})" for key, value in examples.items())
        advice = f"name the code's field with --code-field: {fields}" if fields else "they have no fields"
        raise InputError(f"{path}: the features have no {wanted}; {advice}")
    coded = defaultdict(list)
    problems = []
    for feature, code in zip(features, codes, strict=True):
        if not code:
            problems.append(f"{path} feature {feature.number}: it has no {wanted}")
        elif feature.geometry is None or not feature.geometry.area:
            problems.append(f"{path} feature {feature.number}: {code} has no polygon that encloses anything")
        else:
            coded[fold_geocode(scheme, code)].append((code, feature))
    if problems:
        raise InputError(*problems)
    return coded


def _code(feature: Feature, code_field: str | None) -> str | None:
    if code_field is None:
        return _words(feature.id)
    fields = {"id": feature.id} | {fold(key): value for key, value in feature.properties.items()}
    return _words(feature.properties.get(code_field, fields.get(fold(code_field))))


def _name(feature: Feature) -> str | None:
    """Only ever shown, so a field such as NAME or shapeName will do."""
    named = sorted((key for key in feature.properties if "name" in fold_heading(key)), key=len)
    return _words(feature.properties[named[0]]) if named else None


def _words(value: Any) -> str | None:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) not in (str, int, float):
        return None
    # JSON can spell a NUL or half of a surrogate pair, which a database will not take.
    return str(value).replace("\0", "").strip().encode(errors="replace").decode()


def _some(codes: list[str]) -> str:
    more = f" and {len(codes) - _SHOWN} more" if len(codes) > _SHOWN else ""
    return ", ".join(codes[:_SHOWN]) + more
