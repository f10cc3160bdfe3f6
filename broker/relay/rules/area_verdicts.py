"""Decides what one alert says on which ground, given where warnings stand (rule 9). It has no I/O."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import shapely
from shapely import Geometry, is_empty

from broker.channel import Purpose
from broker.geo.overlay import NOWHERE, joined, within, without
from broker.relay.rules.facts import AlertFacts
from broker.relay.rules.ground import Effect, Outliner, Piece, effects_of, pieces_after
from broker.relay.rules.order import M
from broker.relay.rules.planner import Planner
from broker.relay.rules.verdicts import Verdict


class Placed(NamedTuple):
    """Holds a verdict, and the ground on which it holds."""

    verdict: Verdict
    ground: Geometry
    outline: Geometry  # all that its `<info>` covers; empty if that cannot be placed


@dataclass(frozen=True)
class AreaVerdicts:
    """Holds what `broker.channel.Ground` is made from."""

    placed: Sequence[Placed]
    elsewhere: Verdict | None  # never a warning
    unplaced: Verdict | None  # sums up the warnings in `placed` that go wherever the incident has warned
    unchanged: Verdict
    before: Sequence[Piece]  # the warnings that the alert follows up
    stood_down: Geometry  # holds all the ground on which a stand-down may be heard
    standing: Geometry
    kept: Geometry
    still_standing: frozenset[int]  # the ids of the alerts that are left with some ground
    others: Sequence[Piece] = ()
    sent_apart: Sequence[Placed] = ()  # the warnings that `only_stand_downs` has taken out

    @property
    def warnings(self) -> list[Placed]:
        return [one for one in self.placed if one.verdict.purpose is Purpose.WARNING]

    @property
    def stand_downs(self) -> list[Verdict]:
        verdicts = [*(one.verdict for one in self.placed), self.elsewhere]
        return [verdict for verdict in verdicts if verdict and verdict.purpose.stands_down]

    @property
    def stands_anywhere_down(self) -> bool:
        """Says whether there is any ground for its stand-downs, as there is not after most Updates."""
        if any(verdict.purpose is not Purpose.UNCOVERED for verdict in self.stand_downs):
            return True
        warned = joined([self.standing, *(one.ground for one in self.warnings)])
        return bool(self.stand_downs) and not is_empty(
            without(joined(one.ground for one in self.before), warned)
        )

    def without_stand_downs(self) -> "AreaVerdicts":
        """Leaves what need not wait for the rest of the bulletin. A note for elsewhere goes with the rest."""
        if not self.stand_downs:
            return self
        placed = [one for one in self.placed if not one.verdict.purpose.stands_down]
        return replace(self, placed=placed, elsewhere=None)

    def only_stand_downs(self) -> "AreaVerdicts":
        """Leaves what `without_stand_downs` leaves out."""
        return replace(
            self,
            placed=[one for one in self.placed if one.verdict.purpose.stands_down],
            unplaced=None,
            sent_apart=self.warnings,
        )

    def beside_others(self, others: Sequence[Piece], is_follow_up: bool) -> "AreaVerdicts":
        """Adds other incidents' real warnings. An all-clear that follows nothing keeps off them."""
        if is_follow_up:
            return replace(self, others=others)
        warned = joined(piece.ground for piece in others)
        placed = [
            one._replace(ground=without(one.ground, warned)) if one.verdict.purpose.stands_down else one
            for one in self.placed
        ]
        return replace(self, placed=_on_some_ground(placed), standing=joined([self.standing, warned]))

    def for_whole_areas(self) -> tuple[list[Verdict], Verdict]:
        """Gives `Spread.placed` and `Spread.elsewhere`, for an adapter that reads only those.

        Such an adapter takes a placed verdict for all of its `<info>`'s area, and as replacing what it sent
        there. It is given the warnings again beside their stand-downs, so that it knows where to keep them.
        """
        placed = [
            one.verdict
            for one in (*self.sent_apart, *self.placed)
            if not (self.unplaced and is_empty(one.outline))
            if one.verdict.purpose is Purpose.WARNING or not shapely.intersects(one.outline, self.standing)
        ]
        if self.elsewhere is None or (self.elsewhere.purpose.stands_down and not is_empty(self.standing)):
            return placed, self.unplaced or self.unchanged
        return placed, self.elsewhere


def sends_stand_downs_apart(facts: AlertFacts) -> bool:
    """Says whether an alert's stand-downs go in a delivery of their own, since they may have to wait."""
    return facts.from_agency and facts.alert.is_follow_up


def area_verdicts(planner: Planner[M], outline: Outliner, now: datetime) -> AreaVerdicts:
    """Decides for one alert of an incident. Follow-ups that have overtaken it narrow its ground."""
    effects, alert_id = effects_of(planner, outline, from_before=True), planner.row.id
    place = next(n for n, one in enumerate(effects) if one.row.id == alert_id)
    effect, later = effects[place], [one for one in effects if alert_id in one.follows]
    pieces = pieces_after(effects)
    live = [piece for piece in pieces if piece.expires > now and piece.alert_id != alert_id]
    standing = joined([effect.beside, *(piece.ground for piece in live)])

    def unsettled(ground: Geometry) -> Geometry:
        for one in later:
            ground = one.leaves(alert_id, ground)
        return ground

    # A later warning that cannot be placed may have been sent already, so it overtakes only its like.
    warnings = effect.located if any(one.unplaced for one in later) else effect.warnings
    placed = [
        Placed(effect.verdicts.warning({n}), unsettled(ground), effect.located.get(n, NOWHERE))
        for n, ground in warnings.items()
        if n in effect.located or not is_empty(unsettled(ground))
    ]
    unplaced = effect.elsewhere if effect.unplaced & {one.verdict.infos[0] for one in placed} else None
    for verdict, whole in effect.placed:
        if verdict in effect.ends:
            placed.append(Placed(verdict, without(effect.ends[verdict], standing), whole))
        elif verdict.purpose is Purpose.NOTICE:  # where a warning stands, news says so
            placed.append(Placed(verdict, without(unsettled(whole), standing), whole))
            placed.append(Placed(verdict._replace(purpose=Purpose.UNCHANGED), within(whole, standing), whole))

    before = [piece for piece in pieces_after(effects[:place]) if piece.alert_id in effect.follows]
    stood_down = [whole for verdict, whole in effect.placed if verdict.purpose.stands_down]
    elsewhere = _elsewhere(effect, overtaken=bool(later))
    if elsewhere and elsewhere.purpose is Purpose.UNCOVERED:
        # A Cancel or all-clear in the same bulletin says more, so its ground is left for it.
        parts = [one for one in effects if one.row.id in planner.alongside]
        standing = joined([standing, *(ground for part in parts for ground in part.ends.values())])
        elsewhere = None if any(part.is_final for part in parts) else elsewhere
    if elsewhere:
        stood_down += [effect.ever_warned] if effect.is_final else [piece.ground for piece in before]
    return AreaVerdicts(
        placed=_on_some_ground(placed),
        elsewhere=elsewhere,
        unplaced=unplaced,
        unchanged=effect.verdicts.verdict(Purpose.UNCHANGED),
        before=before,
        stood_down=joined(stood_down),
        standing=standing,
        kept=joined(piece.ground for piece in live if piece.alert_id in effect.follows),
        still_standing=frozenset(piece.alert_id for piece in pieces),
    )


def _elsewhere(effect: Effect[M], *, overtaken: bool) -> Verdict | None:
    verdict = effect.elsewhere
    if verdict is None or verdict.purpose is Purpose.WARNING or not effect.facts.alert.is_follow_up:
        return None
    # A Cancel says nothing to those whom it leaves warned, and the parts of a bulletin speak for themselves.
    is_quiet = effect.facts.is_cancel or effect.verdicts.background.bulletin or overtaken
    return None if verdict.purpose is Purpose.UNCHANGED and is_quiet else verdict


def _on_some_ground(placed: Sequence[Placed]) -> list[Placed]:
    """Drops the verdicts that hold nowhere. A warning that the map cannot show stays, to be reported."""
    return [
        one
        for one in placed
        if not is_empty(one.ground) or (is_empty(one.outline) and one.verdict.purpose is Purpose.WARNING)
    ]
