"""The types that queries pass around."""

from typing import Any, TypeAlias

import sqlalchemy as sa

Row: TypeAlias = sa.Row[*tuple[Any, ...]]
Query: TypeAlias = sa.Select[*tuple[Any, ...]]
Which: TypeAlias = sa.ColumnElement[bool]  # a condition that picks a set of rows


def storable(text: str) -> str:
    """Text from the far end without the zero byte and half characters, which a database would refuse."""
    return text if text.isprintable() else text.replace("\0", " ").encode(errors="replace").decode()
