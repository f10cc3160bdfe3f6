"""The stored roster as the rows of a table that imports back unchanged."""

import sqlalchemy as sa

from broker.roster.columns import COLUMNS, write_geocodes
from broker.roster.stored import stored_roster
from broker.tables.writer import Value

HEADER = tuple(column.name for column in COLUMNS)


def roster_rows(connection: sa.Connection) -> list[dict[str, Value]]:
    """A row a device, and one for each control community. The keys are `HEADER`, in its order."""
    rows = []
    for community in stored_roster(connection).in_use.values():
        facts: dict[str, Value] = {
            "community": community.name,
            "latitude": community.latitude,
            "longitude": community.longitude,
            "geocodes": write_geocodes(community.geocodes) if community.geocodes else None,
            "population": community.population,
            "ally": community.ally,
            "safe_place": community.safe_place,
        }
        for device in community.devices.values() or [None]:
            rows.append({name: facts.get(name, getattr(device, name, None)) for name in HEADER})
    return rows
