"""Holds the communities that each `<info>` of an alert covers, for the rules to decide on (rule 13)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Ids = NDArray[np.int64]
_NO_IDS: Ids = np.empty(0, np.int64)


class Covered(Mapping[int, tuple[int, ...]]):
    """Maps each community in an alert's area to the positions of the `<info>`s that cover it."""

    def __init__(
        self, ids: Ids = _NO_IDS, kinds: Ids = _NO_IDS, infos: Sequence[tuple[int, ...]] = ()
    ) -> None:
        self.ids = ids  # in order
        self._kinds = kinds  # for each, its place in `infos`
        self._infos = infos

    def __getitem__(self, community: int) -> tuple[int, ...]:
        at = self.ids.searchsorted(community)
        if at == len(self.ids) or self.ids[at] != community:
            raise KeyError(community)
        return self._infos[int(self._kinds[at])]

    def __iter__(self) -> Iterator[int]:
        return map(int, self.ids)

    def __len__(self) -> int:
        return len(self.ids)

    def between(self, after: int, through: int | None) -> dict[int, tuple[int, ...]]:
        start, end = self.ids.searchsorted(
            [after, np.iinfo(np.int64).max if through is None else through], "right"
        )
        kinds = self._kinds[start:end].tolist()
        return dict(zip(self.ids[start:end].tolist(), map(self._infos.__getitem__, kinds), strict=True))


@dataclass(frozen=True)
class Coverage:
    """Holds the communities that an alert covers or names."""

    infos: Covered
    named: frozenset[int]  # the communities in `<addresses>`
    unknown_names: tuple[str, ...]


NOBODY = Coverage(Covered(), frozenset(), ())
