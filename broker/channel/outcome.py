"""How an attempt ended. Adapters only classify; the relay decides what happens next."""

from enum import StrEnum
from typing import NamedTuple


class Answer(StrEnum):
    ACCEPTED = "accepted"
    TRY_AGAIN = "try_again"
    UNKNOWN = "unknown"
    REFUSED = "refused"


class Outcome(NamedTuple):
    answer: Answer
    detail: str = ""  # shown to the operator, so never a secret
    delivered: bool = False
    parts: tuple[str, ...] = ()
    after: float | None = None
    route_down: bool = False

    @classmethod
    def accepted(cls, *, delivered: bool = False, parts: tuple[str, ...] = ()) -> "Outcome":
        """The far end took it.

        `delivered` says that the far end was the device itself. `parts` are a gateway's own ids for
        the pieces it took, by which each `PartReceipt` is matched.
        """
        return cls(Answer.ACCEPTED, "", delivered, parts)

    @classmethod
    def try_again(cls, detail: str, *, after: float | None = None, route_down: bool = False) -> "Outcome":
        """It certainly did not get through, but may later, perhaps `after` so many seconds.

        `route_down` blames the route rather than the device, and rests it until a probe passes.
        """
        return cls(Answer.TRY_AGAIN, detail, after=after, route_down=route_down)

    @classmethod
    def unknown(cls, detail: str) -> "Outcome":
        """It may or may not have got through."""
        return cls(Answer.UNKNOWN, detail)

    @classmethod
    def refused(cls, detail: str) -> "Outcome":
        """It will never get through as it is."""
        return cls(Answer.REFUSED, detail)
