"""A community's state under an alert, worked out in one place for the board and the API."""

from enum import StrEnum

import sqlalchemy as sa

from broker.channel import Purpose
from broker.store.tables.relay import target


class Standing(StrEnum):
    """A community's state, those that most need the operator first."""

    UNANSWERED = "unanswered"
    WAITING = "waiting"
    ALLY_ON_THE_WAY = "ally_on_the_way"
    ACKNOWLEDGED = "acknowledged"
    ACTIVATED = "activated"
    SUSPENDED = "suspended"
    NO_ANSWER_NEEDED = "no_answer_needed"


SILENT = (Standing.UNANSWERED, Standing.WAITING, Standing.ALLY_ON_THE_WAY)

STANDING = sa.case(
    (target.c.activated_at.is_not(None), Standing.ACTIVATED.value),
    (target.c.acknowledged_at.is_not(None), Standing.ACKNOWLEDGED.value),
    (target.c.suspended_at.is_not(None), Standing.SUSPENDED.value),
    (target.c.purpose != Purpose.WARNING, Standing.NO_ANSWER_NEEDED.value),
    (target.c.ally_acknowledged_at.is_not(None), Standing.ALLY_ON_THE_WAY.value),
    (target.c.exhausted_at.is_not(None) | target.c.due_at.is_(None), Standing.UNANSWERED.value),
    else_=Standing.WAITING.value,
)
