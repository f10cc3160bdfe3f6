"""Decides whether a follow-up leaves anything of a warning that has not been relayed yet (rule 9)."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import shapely

from broker.cap.model import Info, Scope
from broker.channel import Purpose
from broker.relay.rules.advice import advice_in
from broker.relay.rules.facts import AlertFacts, footprint, warnings_in
from broker.relay.rules.planner import supersedes
from broker.relay.rules.verdicts import Background, History, Verdicts

_SLIVER = 1e-9  # of a warning's ground: what arithmetic leaves behind


def settles(
    follow_up: AlertFacts,
    warning: AlertFacts,
    bulletin: Sequence[AlertFacts],
    ground_of: Callable[[Info], shapely.Geometry],
) -> bool:
    """Says whether the relay, given both, would send `warning` to no community and to no ground.

    `bulletin` holds the other parts of the follow-up's bulletin.
    """
    if follow_up.expired:
        return False
    infos = list(warnings_in(warning.alert).values())
    verdicts = Verdicts(follow_up, Background(footprint(infos), advice_in(infos), bulletin))
    own, privately = Verdicts(warning), warning.alert.scope is Scope.PRIVATE
    reaches_anyone = False
    for community in warning.coverage.places:
        if (given := own.rule(community, History()).verdict) is None:
            continue
        reaches_anyone = True
        advice = advice_in(warning.alert.infos[n] for n in given.infos)
        history = History(True, True, True, privately, advice=advice, by_margin=given.by_margin)
        if not ((verdict := verdicts.rule(community, history).verdict) and supersedes(verdict)):
            return False

    def ground(some: Iterable[Info]) -> shapely.Geometry:
        return shapely.union_all([ground_of(info) for info in some])

    elsewhere = verdicts.elsewhere()
    if supersedes(elsewhere):
        kept = ground(part.alert.infos[n] for part in bulletin for n in part.warnings)
        return bool(shapely.is_empty(kept) or not shapely.area(shapely.intersection(kept, ground(infos))))
    repeats = footprint(infos) <= footprint(follow_up.alert.infos)
    if warning.warnings & warning.unplaced and not (repeats or elsewhere.purpose is Purpose.WARNING):
        return False  # nothing shows that the follow-up speaks for the part that cannot be placed
    if shapely.is_empty(warned := ground(infos)):
        # With no ground of its own it has nothing to add to a newer warning, or to an end in the same terms.
        repeated = bool(codes := footprint(infos)) and codes <= footprint(follow_up.alert.infos)
        ends = follow_up.is_cancel or any(info.is_all_clear for info in follow_up.alert.infos)
        return reaches_anyone or elsewhere.purpose is Purpose.WARNING or (repeated and ends)
    spoken_for = (n for verdict in verdicts.placed() if supersedes(verdict) for n in verdict.infos)
    left = shapely.difference(warned, ground(follow_up.alert.infos[n] for n in spoken_for))
    return bool(shapely.area(left) <= shapely.area(warned) * _SLIVER)


def may_warn_again(later: AlertFacts, stand_down: AlertFacts) -> bool:
    """Says whether a later alert has a warning for a community that this may stand down."""
    if not later.warnings:
        return False
    if later.warnings & later.may_be_anywhere or stand_down.absent == stand_down.everything:
        return True
    warned = later.coverage.places.narrowed(
        lambda place: later.warnings & (later.covering(place) | later.in_doubt_at(place))
    )
    if stand_down.unplaced:
        return bool(warned)
    return bool(np.isin(warned.ids, stand_down.coverage.places.ids).any())
