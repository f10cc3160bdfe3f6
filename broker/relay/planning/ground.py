"""Reads from the database what is needed to decide an alert's meaning on the map."""

from collections.abc import Sequence
from datetime import datetime

import shapely
import sqlalchemy as sa

from broker.cap.model import Area, Info, Status
from broker.cap.threat import Threat
from broker.relay.planning.coverage import ground, is_outlined
from broker.relay.planning.incidents import Incident
from broker.relay.planning.loading import AlertReader
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.area_verdicts import AreaVerdicts, area_verdicts
from broker.relay.rules.ground import Outline, Outliner, Piece, effects_of, pieces_after
from broker.relay.rules.planner import Planner
from broker.settings import Settings
from broker.store.relay import alerts
from broker.store.roster import roster
from broker.store.tables.relay import AlertRow

_NEARBY = 1.0  # degrees, about 110 km: no cell serves two grounds that are further apart

_Version = tuple[bytes | None, tuple[int, ...]]  # the roster's revision, and the ids of an incident's alerts


def outliner(connection: sa.Connection) -> Outliner:
    """Returns a function that finds each `<info>`'s ground once. Use it only while the connection is open."""
    known: dict[tuple[Area, ...], Outline] = {}

    def outline(info: Info) -> Outline:
        if info.areas not in known:
            known[info.areas] = Outline(ground(connection, info), is_outlined(connection, info))
        return known[info.areas]

    return outline


class GroundReader:
    """Decides alerts on the map, and remembers where each live incident's warnings stand until it changes."""

    def __init__(self, settings: Settings, position_cache: PositionCache) -> None:
        self._settings = settings
        self._position_cache = position_cache
        self._standing: dict[_Version, list[Piece]] = {}

    def planner(
        self, connection: sa.Connection, members: Sequence[AlertRow], row: AlertRow
    ) -> Planner[AlertRow]:
        reader = AlertReader(self._settings, self._position_cache)
        return reader.planner(connection, Incident(connection, members), row)

    def decide(self, connection: sa.Connection, planner: Planner[AlertRow], now: datetime) -> AreaVerdicts:
        """Decides for the planner's alert, leaving other incidents out of account."""
        return area_verdicts(planner, outliner(connection), now)

    def with_others(
        self, connection: sa.Connection, planner: Planner[AlertRow], decided: AreaVerdicts, now: datetime
    ) -> AreaVerdicts:
        """Takes account of the real warnings of other incidents, if there is a stand-down near any."""
        if not decided.stand_downs:
            return decided
        own = shapely.envelope(decided.stood_down)
        others = [
            piece
            for piece in self._real_warnings(connection, planner.row.incident_id, now)
            if piece.expires > now and shapely.dwithin(own, shapely.envelope(piece.ground), _NEARBY)
        ]
        others.sort(key=lambda piece: Threat.of(piece.info), reverse=True)
        return decided.beside_others(others, planner.facts.alert.is_follow_up)

    def _real_warnings(self, connection: sa.Connection, but: str, now: datetime) -> list[Piece]:
        revision, known, standing = roster.revision(connection), self._standing, {}
        for incident_id in set(alerts.live_incidents(connection, Status.ACTUAL, now)) - {but}:
            members = alerts.of_incidents(connection, [incident_id])
            version = revision, tuple(member.id for member in members)
            if (pieces := known.get(version)) is None:
                planner = self.planner(connection, members, members[-1])
                pieces = pieces_after(effects_of(planner, outliner(connection)))
            standing[version] = pieces
        self._standing = standing
        return [
            piece for _, pieces in sorted(standing.items(), key=lambda pair: pair[0][1]) for piece in pieces
        ]
