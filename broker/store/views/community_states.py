"""A community's state under an alert, worked out in one place for the board and the API."""

from enum import StrEnum

import sqlalchemy as sa

from broker.channel import Purpose
from broker.store.tables.relay import target


class CommunityState(StrEnum):
    """A community's state, those that most need the operator first."""

    UNANSWERED = "unanswered"
    WAITING = "waiting"
    ALLY_ON_THE_WAY = "ally_on_the_way"
    ACKNOWLEDGED = "acknowledged"
    ACTIVATED = "activated"
    SUSPENDED = "suspended"
    NO_ANSWER_NEEDED = "no_answer_needed"


SILENT = (CommunityState.UNANSWERED, CommunityState.WAITING, CommunityState.ALLY_ON_THE_WAY)

COMMUNITY_STATE = sa.case(
    (target.c.activated_at.is_not(None), CommunityState.ACTIVATED.value),
    (target.c.acknowledged_at.is_not(None), CommunityState.ACKNOWLEDGED.value),
    (target.c.suspended_at.is_not(None), CommunityState.SUSPENDED.value),
    (target.c.purpose != Purpose.WARNING, CommunityState.NO_ANSWER_NEEDED.value),
    (target.c.ally_acknowledged_at.is_not(None), CommunityState.ALLY_ON_THE_WAY.value),
    (target.c.exhausted_at.is_not(None) | target.c.due_at.is_(None), CommunityState.UNANSWERED.value),
    else_=CommunityState.WAITING.value,
)
