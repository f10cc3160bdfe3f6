"""Asks the planner what an alert would change, for every screen from which one is sent."""

from typing import Any

import sqlalchemy as sa

from broker.cap.model import Alert
from broker.estimates.reach import reach_of
from broker.relay.planning.findings import DOUBTS, KEPT
from broker.relay.relay import Relay
from broker.relay.rules.advice import operators_choice
from broker.web.console.labels import with_events

# The screens say these in words of their own, with the names of the communities.
_SAID_ALREADY = (KEPT, "reaches-nobody", "expired", "real-warning-in-force")


def effects_of(connection: sa.Connection, relay: Relay, alert: Alert) -> dict[str, Any]:
    """Gives the values for the macros of `effects.html`."""
    down = {name for name, dispatcher in relay.dispatchers.items() if not dispatcher.healthy}
    reach = reach_of(connection, relay.settings, relay.position_cache, alert, relay.clock.now(), down)
    findings, facts = reach.run.findings, reach.run.facts
    return {
        "reach": reach,
        "down": down,
        "overlaps": with_events(connection, reach.overlaps),
        "reasons": DOUBTS,
        "findings": [finding for finding in findings if finding.code not in _SAID_ALREADY],
        "why_nobody": next((one.message for one in findings if one.code == "reaches-nobody"), ""),
        "ask_again": None if facts.from_agency else operators_choice(alert.infos),
    }
