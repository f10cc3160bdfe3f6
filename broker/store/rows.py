"""Gives the rows of a query their type, so that mypy checks every column that is read from them.

The type of a whole row is declared with its table. A query that adds columns declares a subclass of that,
and one that picks a few declares a `NamedTuple`. At run time a row is still SQLAlchemy's read-only tuple,
since building a model for each would slow every fan-out. So read a row's columns, and call no method on it.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, TypeAlias, TypeVar, cast

import sqlalchemy as sa

T = TypeVar("T")

Row: TypeAlias = sa.Row[*tuple[Any, ...]]  # only for code that works on any table
Query: TypeAlias = sa.Select[*tuple[Any, ...]]
Which: TypeAlias = sa.ColumnElement[bool]  # a condition that picks a set of rows
_Result: TypeAlias = sa.Result[*tuple[Any, ...]]


def all_of(kind: type[T], result: _Result) -> Sequence[T]:
    return cast(Sequence[T], _checked(kind, result).all())


def each_of(kind: type[T], result: _Result) -> Iterator[T]:
    """Gives the rows one by one, for a result that is too large to hold."""
    return cast(Iterator[T], iter(_checked(kind, result)))


def first_of(kind: type[T], result: _Result) -> T | None:
    return cast(T | None, _checked(kind, result).first())


def one_of(kind: type[T], result: _Result) -> T:
    return cast(T, _checked(kind, result).one())


def _checked(kind: type, result: _Result) -> _Result:
    """Raises TypeError if the query does not give the columns that `kind` declares, even with no rows."""
    if fault := _mismatch(kind, tuple(result.keys())):
        result.close()
        raise TypeError(fault)
    return result


@cache
def _mismatch(kind: Any, selected: tuple[str, ...]) -> str:
    if issubclass(kind, tuple):  # it may be unpacked, so the order counts too
        declared = tuple(kind._fields)
        fits = declared == selected
    else:
        declared = tuple(kind.model_fields)
        fits = set(declared) <= set(selected)
    return "" if fits else f"{kind.__name__} declares {declared}, but its query selects {selected}"


def storable(text: str) -> str:
    """Replaces zero bytes and half characters in text from the far end, which a database would refuse."""
    return text if text.isprintable() else text.replace("\0", " ").encode(errors="replace").decode()
