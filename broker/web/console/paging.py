"""The search box and the pages of a long list."""

from dataclasses import dataclass

from aiohttp import web

from broker.store.rows import storable

PAGE_SIZE = 50
_LONGEST_SEARCH = 100


@dataclass(frozen=True)
class Paging:
    number: int
    pages: int
    total: int

    @classmethod
    def of(cls, request: web.Request, total: int) -> "Paging":
        """A page beyond the end is the last, as after a removal."""
        pages = max(1, -(-total // PAGE_SIZE))
        return cls(min(pages, number_or_none(request.query.get("page", "")) or 1), pages, total)

    @property
    def skip(self) -> int:
        return (self.number - 1) * PAGE_SIZE


def searched(request: web.Request, name: str = "q") -> str:
    return storable(request.query.get(name, "")).strip()[:_LONGEST_SEARCH]


def number_or_none(written: str, digits: int = 9) -> int | None:
    """None unless it is one, and short enough for its column in any database."""
    return int(written) if written.isdecimal() and len(written) <= digits else None
