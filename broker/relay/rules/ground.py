"""Lays the planner's verdicts on the map, for the channels that serve an area (rule 9). It has no I/O.

A community keeps its own record of an incident. Ground has none, so where an incident's warnings stand is
found by applying its alerts in order.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Generic, NamedTuple

from shapely import Geometry, is_empty

from broker.cap.model import Info, Scope
from broker.channel import Purpose
from broker.geo.overlay import NOWHERE, joined, within, without
from broker.relay.rules.facts import AlertFacts, warnings_in
from broker.relay.rules.order import M
from broker.relay.rules.planner import Planner
from broker.relay.rules.verdicts import Verdict, Verdicts


class Outline(NamedTuple):
    """Holds the ground that an `<info>` covers, in longitude and latitude."""

    ground: Geometry
    whole: bool  # false if it has geocodes for which the hub has no boundary


Outliner = Callable[[Info], Outline]


@dataclass(frozen=True)
class Piece:
    """Holds one warning, and the ground on which it is the incident's latest word."""

    alert_id: int
    info: Info
    public: bool
    expires: datetime
    ground: Geometry


class Effect(Generic[M]):
    """Says what one alert does on the ground."""

    def __init__(self, planner: Planner[M], outline: Outliner) -> None:
        self._planner, self._outline = planner, outline
        self.row, self.facts = row, facts = planner.row, planner.facts
        self.follows = {member.id for member in planner.incident.followed_by(row)}
        # A step of a moving warning takes the place of all that came before it.
        self.verdicts = verdicts = Verdicts(facts) if row.tracking else planner.verdicts
        elsewhere = verdicts.verdict(Purpose.UNCOVERED) if row.tracking else verdicts.elsewhere()
        # A Private alert is for the communities that it names, and not for its ground.
        placed = [] if facts.expired or facts.alert.scope is Scope.PRIVATE else verdicts.placed()
        self.placed = [(one, outline(facts.alert.infos[one.infos[0]]).ground) for one in placed]
        # These two hold warnings by the positions of their `<info>`s.
        self.located = {one.infos[0]: own for one, own in self.placed if one.purpose is Purpose.WARNING}
        follows_up = elsewhere.purpose is Purpose.WARNING and facts.alert.is_follow_up
        self.unplaced = frozenset(elsewhere.infos if follows_up else ())

        # A warning in the same message or bulletin that covers a place, or may, beats every stand-down.
        bulletin = verdicts.background.bulletin
        self.beside = joined(outline(part.alert.infos[n]).ground for part in bulletin for n in part.warnings)
        anywhere = any(_may_be_anywhere(part, outline) for part in (facts, *bulletin))
        unsure = anywhere or any(_may_reach_further(part, outline) for part in (facts, *bulletin))
        self.elsewhere: Verdict | None = None if elsewhere.purpose.stands_down and unsure else elsewhere
        warned = joined([*self.located.values(), self.beside])
        self.ends = {
            one: without(own, warned) for one, own in self.placed if one.purpose.stands_down and not anywhere
        }
        self._spared = verdicts.background.other_branches if elsewhere.purpose is Purpose.UNCOVERED else ()

    @cached_property
    def ever_warned(self) -> Geometry:
        """Returns all the ground that the incident had warned in public, by this bulletin too."""
        earlier = self.follows | self._planner.alongside
        rows = _latest_step_only([row for row in self._planner.incident.members if row.id in earlier])
        public = (row for row in rows if row.scope == Scope.PUBLIC and row.state != "expired")
        infos = (info for row in public for info in warnings_in(self._planner.alert_of(row)).values())
        return joined(self._outline(info).ground for info in infos)

    @cached_property
    def warnings(self) -> dict[int, Geometry]:
        """Maps each warning to its ground. One that is not placed goes wherever the incident has warned."""
        wider = {n: joined([self.located.get(n, NOWHERE), self.ever_warned]) for n in sorted(self.unplaced)}
        return self.located | wider

    @property
    def ends_elsewhere(self) -> bool:
        return self.elsewhere is not None and self.elsewhere.purpose.stands_down

    @property
    def is_final(self) -> bool:
        """Says whether it is a Cancel or an all-clear for everyone."""
        return self.elsewhere is not None and self.elsewhere.purpose in (Purpose.CANCEL, Purpose.ALL_CLEAR)

    @property
    def leaves_nothing(self) -> bool:
        """Says whether nothing that came before this alert can still stand after it."""
        return self.ends_elsewhere and not self.verdicts.background.bulletin and not self._spared

    def leaves(self, alert_id: int, ground: Geometry) -> Geometry:
        """Returns the part of an alert's ground that this one's placed warnings and stand-downs leave be."""
        if alert_id not in self.follows:
            return ground
        if self.ends_elsewhere and alert_id not in self._spared:
            ground = within(ground, self.beside)
        return without(ground, joined([*self.located.values(), *self.ends.values()]))

    def applied_to(self, pieces: Sequence[Piece]) -> list[Piece]:
        """Returns the warnings that stand after this alert, given those that stood before it."""
        alert = self.facts.alert
        left = (piece for piece in pieces if not (self.unplaced and piece.alert_id in self.follows))
        after = [replace(piece, ground=self.leaves(piece.alert_id, piece.ground)) for piece in left]
        for n, ground in self.warnings.items():
            info = alert.infos[n]
            after.append(
                Piece(self.row.id, info, alert.scope is Scope.PUBLIC, self.facts.expiry(info), ground)
            )
        return [piece for piece in after if not is_empty(piece.ground)]


def _may_be_anywhere(facts: AlertFacts, outline: Outliner) -> bool:
    """Says whether an alert has a warning of whose ground the map shows nothing for certain."""
    unmapped = (is_empty(outline(facts.alert.infos[n]).ground) for n in facts.warnings)
    return bool(facts.warnings & facts.may_be_anywhere) or any(unmapped)


def _may_reach_further(facts: AlertFacts, outline: Outliner) -> bool:
    """Says whether an alert warns places that the map does not show, by their names or their codes."""
    return any(facts.coverage.named or not outline(facts.alert.infos[n]).whole for n in facts.warnings)


def _latest_step_only(rows: Sequence[M]) -> list[M]:
    last = max((row.id for row in rows if row.tracking), default=0)
    return [row for row in rows if not row.tracking or row.id == last]


def effects_of(planner: Planner[M], outline: Outliner, *, from_before: bool = False) -> list[Effect[M]]:
    """Lists the effects of an incident's alerts in order, from the last that left nothing earlier standing.

    With `from_before`, the list starts before the planner's own alert.
    """
    members = planner.incident.members
    rows = _latest_step_only(members)
    # A moving warning's steps go on while its Cancel waits for approval, so there arrival gives the order.
    if not any(row.tracking for row in members):
        rows = planner.incident.in_order(rows)
    elif all(row.id != planner.row.id for row in rows):
        rows = [planner.row, *rows]
    effects: list[Effect[M]] = []
    for row in reversed(rows):
        effects.append(effect := Effect(planner.for_member(row), outline))
        if effect.leaves_nothing and not from_before:
            break
        from_before &= row.id != planner.row.id
    return effects[::-1]


def pieces_after(effects: Iterable[Effect[M]]) -> list[Piece]:
    """Returns the warnings that stand after these alerts, expired ones included."""
    pieces: list[Piece] = []
    for effect in effects:
        pieces = effect.applied_to(pieces)
    return pieces


def has_ended_everywhere(planner: Planner[M], outline: Outliner) -> bool:
    """Says whether follow-ups have replaced or ended an alert on all of its ground, rostered or not."""
    facts = planner.facts
    for later in planner.later:
        has_held_parts = len(later.verdicts.background.bulletin) > len(later.alongside)
        if later.verdicts.replaces_all() and not has_held_parts:
            return True
    if _may_be_anywhere(facts, outline) or _may_reach_further(facts, outline):
        return False
    return all(piece.alert_id != planner.row.id for piece in pieces_after(effects_of(planner, outline)))
