"""The states of alerts and deliveries, and the moves that are allowed."""

from enum import StrEnum

import sqlalchemy as sa

from broker.store.rows import Which


class AlertState(StrEnum):
    ACTIVE = "active"
    NOBODY = "reached_nobody"
    STORED = "stored"  # a Test, System or Draft, an Ack or an Error
    EXPIRED = "expired"
    SUPERSEDED = "superseded"
    CANCELLED = "cancelled"


class State(StrEnum):
    QUEUED = "queued"
    SENDING = "sending"
    SENT = "sent"
    DELIVERED = "delivered"
    FAILED = "failed"
    EXPIRED = "expired"
    WITHDRAWN = "withdrawn"


OPEN = (State.QUEUED, State.SENDING)

# A delivery reaches each state only from these, so a late receipt can never move one backward.
# Word that a device got it outranks everything else.
REACHED_FROM = {
    State.QUEUED: (State.SENDING,),
    State.SENDING: (State.QUEUED,),
    State.SENT: (State.SENDING,),
    State.DELIVERED: tuple(state for state in State if state is not State.DELIVERED),
    State.FAILED: (State.SENDING, State.SENT),
    State.EXPIRED: OPEN,
    State.WITHDRAWN: OPEN,
}


def in_state(table: sa.FromClause, *states: State) -> Which:
    """Written into the statement rather than bound, since only then is a partial index used."""
    return sa.or_(*(table.c.state == sa.literal_column(f"'{state}'") for state in states))
