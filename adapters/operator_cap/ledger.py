"""The durable record of each CAP message written for the centre, and of what became of it."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from enum import StrEnum

import shapely
from pydantic import BaseModel, TypeAdapter

from broker.cap.model import Reference
from broker.channel import Context

_INDEX = "alerts"
_KEPT = timedelta(days=7)  # past expiry, for a late Update that gives no area of its own
_index = TypeAdapter(dict[str, datetime])


class State(StrEnum):
    UNSENT = "unsent"
    DOUBTFUL = "doubtful"  # posted, and the centre may have it
    TAKEN = "taken"
    ENDED = "ended"  # replaced or cancelled, so never to be posted again


class Letter(BaseModel):
    """One CAP message for the centre, which makes one broadcast of it."""

    key: Reference
    cap: str  # signed
    expires: datetime
    ends: str | None = None  # the identifier of the letter that it updates or cancels
    ground: str | None = None  # hexadecimal WKB of where it is the latest word; None for a Cancel
    weight: int = 0  # of a warning's threat
    state: State = State.UNSENT

    @property
    def warns(self) -> bool:
        return self.ground is not None

    @property
    def shape(self) -> shapely.Geometry:
        assert self.ground is not None
        return shapely.from_wkb(self.ground)

    def may_be_on_air(self, now: datetime) -> bool:
        return self.warns and self.state in (State.DOUBTFUL, State.TAKEN) and self.expires > now


_letters = TypeAdapter(list[Letter])


class Ledger:
    """The letters of some alerts, by the alert's id. Changes last only once they are saved."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._stored: dict[str, bytes] = {}
        self.letters: dict[str, list[Letter]] = {}

    async def load(self, alert_ids: Iterable[str]) -> None:
        kept = _index.validate_json(await self._context.recall(_INDEX) or b"{}")
        for alert_id in filter(kept.__contains__, alert_ids):
            if stored := await self._context.recall(f"alert {alert_id}"):
                self._stored[alert_id] = stored
                self.letters[alert_id] = _letters.validate_json(stored)

    def of(self, alert_ids: Iterable[str]) -> list[Letter]:
        return [letter for alert_id in sorted(alert_ids) for letter in self.letters.get(alert_id, ())]

    async def gather(self, into: str) -> None:
        """Keep what still matters under a moving warning's latest step alone, so that no step costs more."""
        others = [alert_id for alert_id in self.letters if alert_id != into]
        own = {letter.key.identifier for letter in self.letters[into]}
        standing = {
            old.key.identifier: old
            for old in self.of(others)
            if old.warns and old.state is not State.ENDED and old.key.identifier not in own
        }
        self.letters[into] += standing.values()
        await self.save()
        index = _index.validate_json(await self._context.recall(_INDEX) or b"{}")
        await self._context.remember(
            _INDEX, _index.dump_json({n: t for n, t in index.items() if n not in others})
        )
        for alert_id in others:
            await self._context.remember(f"alert {alert_id}", None)
            del self.letters[alert_id]

    async def save(self) -> None:
        """The newest first: after a crash in between, an old broadcast is ended twice rather than never."""
        for alert_id, letters in reversed(self.letters.items()):
            if (written := _letters.dump_json(letters)) != self._stored.get(alert_id):
                await self._context.remember(f"alert {alert_id}", written)
                self._stored[alert_id] = written

    async def keep_until(self, alert_id: str, expires: datetime) -> None:
        """Also forgets the alerts whose time has passed."""
        index = _index.validate_json(await self._context.recall(_INDEX) or b"{}")
        for old in [old for old, end in index.items() if end + _KEPT < self._context.now()]:
            await self._context.remember(f"alert {old}", None)
            del index[old]
        await self._context.remember(_INDEX, _index.dump_json(index | {alert_id: expires}))
