"""What must be said of a route beyond its method, path and docstring.

Put an `Operation` on the handler as a decorator, or under "METHOD /path" in a table beside this file.
A shape is any type that Pydantic can describe.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, make_dataclass
from datetime import timedelta
from types import GenericAlias
from typing import Annotated, Any, TypeVar

from pydantic import WithJsonSchema

from broker.roles import Role

HandlerT = TypeVar("HandlerT")

JSON = "application/json"
Duration = Annotated[timedelta, WithJsonSchema({"type": "string", "examples": ["90s", "2m", "1h30m"]})]
CAP = {"application/cap+xml": str}


@dataclass(frozen=True)
class Parameter:
    shape: Any
    verdicts: str


@dataclass(frozen=True)
class Operation:
    """A body or an answer is a shape, for JSON, or else a dict of shapes by media type."""

    answers: Mapping[int, Any]
    roles: Sequence[Role] = ()  # beside admin; none for any token
    body: Any = None
    body_needed: bool = True
    query: Mapping[str, Parameter] = field(default_factory=dict)
    errors: Sequence[int] = ()  # beside those that follow from its credential, path, query and body
    secret_in: str | None = None  # the header of a credential that is not a token
    summary: str | None = None  # in place of the docstring
    note: str = ""

    def __call__(self, handler: HandlerT) -> HandlerT:
        vars(handler)["operation"] = self
        return handler


def shape(name: str, base: Any = None, /, **fields: Any) -> Any:
    """An object that always has these keys, and those of `base`. A later release may add more."""
    made = make_dataclass(name, list(fields.items()), bases=(base,) if base else ())
    made.__doc__ = None
    return made


def many(item: Any) -> Any:
    return GenericAlias(list, item)


def page(item: Any) -> Any:
    return shape(f"{item.__name__}Page", items=many(item), next=str | None)
