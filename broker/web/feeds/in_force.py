"""Asks the planner what a public alert's incident has made of it.

An alert's stored state follows the roster: it is cancelled once its last community is. A reader of the feed
may be anywhere in its area.
"""

from collections import defaultdict
from collections.abc import Sequence

import sqlalchemy as sa

from broker.relay.planning.ground import GroundReader, outliner
from broker.relay.rules.ground import has_ended_everywhere
from broker.relay.rules.planner import Planner
from broker.store.tables.relay import AlertRow
from broker.store.views.feeds import FeedAlert


class InForce:
    """Answers for one edition of the feeds. It may be used only while the connection is open."""

    def __init__(
        self, connection: sa.Connection, reader: GroundReader, rows: Sequence[FeedAlert], ended: set[int]
    ) -> None:
        """Takes whole incidents, and the ids of the alerts that the last edition found to have ended."""
        self._connection, self._reader, self._outline = connection, reader, outliner(connection)
        self._planners: dict[str, Planner[AlertRow]] = {}
        self._members: dict[str, list[AlertRow]] = defaultdict(list)
        for row in rows:
            self._members[row.incident_id].append(row)
        self.ended = ended & {row.id for row in rows}

    def has_ended(self, row: FeedAlert) -> bool:
        """Says whether an alert that no longer stands for the roster has ended everywhere else too."""
        if row.id not in self.ended and (
            row.tracking or has_ended_everywhere(self._planner(row), self._outline)
        ):
            self.ended.add(row.id)
        return row.id in self.ended

    def events_followed(self, row: FeedAlert) -> list[str]:
        """Names the hazards of the warnings that an alert follows up, if it can end them by their names."""
        return sorted(self._planner(row).verdicts.events_ended())

    def _planner(self, row: FeedAlert) -> Planner[AlertRow]:
        if row.incident_id not in self._planners:
            members = self._members[row.incident_id]
            self._planners[row.incident_id] = self._reader.planner(self._connection, members, row)
        return self._planners[row.incident_id].for_member(row)
