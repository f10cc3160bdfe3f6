"""Holds where each community lies in relation to an alert's areas, for the rules to decide on (rule 13)."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
U = TypeVar("U")

Ids = NDArray[np.int64]
_NO_IDS: Ids = np.empty(0, np.int64)


class Place(NamedTuple):
    """Says where one community lies. Each tuple holds positions of the alert's `<info>`s."""

    covering: tuple[int, ...] = ()
    margin: tuple[int, ...] = ()  # those of `covering` that only a margin takes it into
    just_outside: tuple[int, ...] = ()  # it is within `hub.edge` of their shape, which was drawn here
    unknown: tuple[int, ...] = ()  # they give only geocodes, and nothing tells this community's own
    named: bool = False  # in `<addresses>`


OUTSIDE = Place()


class Covered(Mapping[int, T], Generic[T]):
    """Maps communities to values. It is compact, since very many communities share a few values."""

    def __init__(self, ids: Ids = _NO_IDS, kinds: Ids = _NO_IDS, values: Sequence[T] = ()) -> None:
        self.ids = ids  # in order
        self._kinds = kinds  # for each, its place in `values`
        self._values = values

    @classmethod
    def of(cls, values: Mapping[int, T]) -> "Covered[T]":
        ids = sorted(values)
        return cls(np.array(ids, np.int64), np.arange(len(ids)), [values[each] for each in ids])

    def __getitem__(self, community: int) -> T:
        at = self.ids.searchsorted(community)
        if at == len(self.ids) or self.ids[at] != community:
            raise KeyError(community)
        return self._values[int(self._kinds[at])]

    def __iter__(self) -> Iterator[int]:
        return map(int, self.ids)

    def __len__(self) -> int:
        return len(self.ids)

    def between(self, after: int, through: int | None) -> dict[int, T]:
        start, end = self.ids.searchsorted(
            [after, np.iinfo(np.int64).max if through is None else through], "right"
        )
        kinds = self._kinds[start:end].tolist()
        return dict(zip(self.ids[start:end].tolist(), map(self._values.__getitem__, kinds), strict=True))

    def narrowed(self, part: Callable[[T], U]) -> "Covered[U]":
        """Maps each community to a part of its value, and leaves out those for which that is empty."""
        parts = [part(value) for value in self._values]
        kept = np.array([bool(each) for each in parts], np.bool_)[self._kinds]
        return Covered(self.ids[kept], self._kinds[kept], parts)


@dataclass(frozen=True)
class Coverage:
    """Holds what the roster and the boundaries make of an alert's areas."""

    places: Covered[Place]  # a community that is not here is plainly outside
    unknown_names: tuple[str, ...] = ()  # in `<addresses>`
    unknown_schemes: frozenset[str] = (
        frozenset()
    )  # with no boundary and no roster code, as the alert spells them
    revision: bytes | None = None  # of the roster

    @cached_property
    def infos(self) -> Covered[tuple[int, ...]]:
        """Maps each community in the alert's area to the `<info>`s that cover it."""
        return self.places.narrowed(lambda place: place.covering)

    @cached_property
    def named(self) -> frozenset[int]:
        return frozenset(self.places.narrowed(lambda place: place.named))


NOBODY = Coverage(Covered())
