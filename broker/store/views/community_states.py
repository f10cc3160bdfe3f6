"""Works out the state of a community's part in an incident, in one place for the board and the API.

The state is not stored. It follows from the community's target, and the first line that fits decides.

| State            | The community                             | It moves on when                         |
|------------------|-------------------------------------------|------------------------------------------|
| activated        | has started its response plan             | new advice asks again                    |
| acknowledged     | has understood the warning                | it starts its plan, or is asked again    |
| suspended        | is in a drill that a real warning stopped | it acknowledges the drill all the same   |
| no_answer_needed | last had news, a stand-down or a mild     | an Update warns it again, or no step     |
|                  | warning that asks for nothing             | reaches it with that mild warning        |
| ally_on_the_way  | is silent, and its ally will carry word   | it acknowledges, or is asked again       |
| unanswered       | is silent, and no step is left to try     | it or its ally acknowledges              |
| waiting          | is warned, and escalation is under way    | it acknowledges, or its last step passes |

A stand-down gives the community a new target, and so leads from any state but suspended to no_answer_needed.
"""

from enum import StrEnum

import sqlalchemy as sa

from broker.channel import Purpose
from broker.store.tables.relay import target


class CommunityState(StrEnum):
    """Lists the states, with those that most need the operator first."""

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
    (~target.c.wants_answer & target.c.exhausted_at.is_(None), CommunityState.NO_ANSWER_NEEDED.value),
    (target.c.ally_acknowledged_at.is_not(None), CommunityState.ALLY_ON_THE_WAY.value),
    (target.c.exhausted_at.is_not(None) | target.c.due_at.is_(None), CommunityState.UNANSWERED.value),
    else_=CommunityState.WAITING.value,
)
