"""The planner: it decides what an alert means for each community, in the light of its whole incident.

It has no I/O. Sending, dry runs and the triage of sources give it the same facts, and so get the same answer.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from typing import Generic, Protocol

from broker.cap.model import Alert, Info, Scope, Status
from broker.channel import Purpose
from broker.relay.rules.advice import advice_in
from broker.relay.rules.facts import AlertFacts, footprint, warnings_in
from broker.relay.rules.order import M, Order
from broker.relay.rules.verdicts import Background, Doubt, History, Ruling, Verdict, Verdicts

WAIT = timedelta(seconds=10)  # of another agency's stand-down for part of an incident

_STRANGER = History()
_OPEN = ("active", "reached_nobody")  # the states of an alert that no follow-up has wholly replaced
_CAME_EXPIRED = "expired"


class Alerts(Protocol):
    """Gives the planner the alerts of an incident, by id. It asks only for those that it needs."""

    def alert(self, alert_id: int) -> Alert: ...

    def facts(self, alert_id: int) -> AlertFacts: ...

    def held_beside(self, alert_id: int) -> Sequence[AlertFacts]:
        """Returns the parts of an alert's bulletin that wait for a person."""


@dataclass
class Decisions:
    """Holds what the planner has decided for some communities."""

    verdicts: dict[int, Verdict] = field(default_factory=dict)
    deferred: dict[int, Verdict] = field(default_factory=dict)  # to be decided again at `waits_until`
    doubts: dict[int, Doubt] = field(default_factory=dict)
    overtaken: int = 0  # communities that a later follow-up had already settled
    left_warned: int = 0  # that stay warned because a Private follow-up did not name them


class Planner(Generic[M]):
    """Decides for one alert of an incident."""

    def __init__(self, incident: Order[M], row: M, alerts: Alerts) -> None:
        self._whole = incident
        self.incident = incident.seen_from(row)
        self.row = row
        self.facts = alerts.facts(row.id)
        self._alerts = alerts
        self.alongside = self.incident.alongside(row)

    def for_member(self, row: M) -> "Planner[M]":
        """Gives the planner for another alert of the incident."""
        return self if row.id == self.row.id else Planner(self.incident, row, self._alerts)

    def alert_of(self, row: M) -> Alert:
        return self._alerts.alert(row.id)

    @cached_property
    def later(self) -> list["Planner[M]"]:
        """Gives a planner for each follow-up that was issued after this alert, but arrived first."""
        return [Planner(self._whole, row, self._alerts) for row in self.incident.after(self.row)]

    @cached_property
    def verdicts(self) -> Verdicts:
        if not self.facts.alert.is_follow_up:
            return Verdicts(self.facts)
        followed = self._followed_warnings()
        background = Background(
            footprint(followed),
            advice_in(followed),
            [*map(self._alerts.facts, sorted(self.alongside)), *self._alerts.held_beside(self.row.id)],
            self.incident.on_other_branches(self.row),
            self.incident.is_unauthorised(self.row),
            incomplete=len(set(self.facts.alert.references)) > len(self.incident.names(self.row)),
        )
        return Verdicts(self.facts, background)

    @cached_property
    def overtaken(self) -> list[AlertFacts]:
        """Gives the earlier warnings that a follow-up may have kept from being sent, if this needs them.

        A warning that cannot be placed is for their communities too, though those have no history.
        """
        if not self.facts.may_warn_anywhere:
            return []
        late = (row for row in self.incident.followed_by(self.row) if self.incident.came_late(row))
        return [facts for row in late if (facts := self._alerts.facts(row.id)).warnings]

    @property
    def heeds_other_incidents(self) -> bool:
        """Says whether `History.under_real` can change a verdict, since it is costly to find out."""
        is_drill = self.facts.alert.status is not Status.ACTUAL
        return bool(self.facts.may_clear) or (is_drill and self.facts.alert.is_follow_up)

    def waits_until(self, now: datetime) -> datetime | None:
        """Says until when partial verdicts wait for the rest of the bulletin, if they still do."""
        received = self.facts.received
        return received + WAIT if self.facts.from_agency and received <= now < received + WAIT else None

    def decide(
        self, communities: Collection[int], histories: Mapping[int, History], now: datetime
    ) -> Decisions:
        """Decides for these communities. One that has no history has no part in the incident so far."""
        decisions, waits = Decisions(), self.waits_until(now) is not None
        for history, alike in self._alike(communities, self._amended(communities, histories)):
            history = self._with_advice(history)
            verdict, doubt = self._rule(alike[0], history)
            if (verdict or doubt) and self._is_settled(alike[0], verdict, history):
                decisions.overtaken += len(alike)
                continue
            if doubt:
                decisions.doubts |= dict.fromkeys(alike, doubt)
            if verdict:
                verdict = self._about_the_named_hazard(verdict, history)
                into = decisions.deferred if waits and verdict.partial else decisions.verdicts
                into.update(dict.fromkeys(alike, verdict))
            elif history.warned and self.row.scope == Scope.PRIVATE and not history.privately:
                decisions.left_warned += len(alike)
        return decisions

    def _amended(
        self, communities: Collection[int], histories: Mapping[int, History]
    ) -> Mapping[int, History]:
        """Amends the histories for what the order of arrival has put into them, or kept out."""
        amended: dict[int, History] = {}
        if apart := {row.id for row in self._whole.members} - {row.id for row in self.incident.members}:
            others = (community for community, one in histories.items() if one.warning_id in apart)
            amended = dict.fromkeys(others, _STRANGER)
        for facts in self.overtaken:
            for community in communities:
                place = facts.place_of(community)
                known = amended.get(community) or histories.get(community, _STRANGER)
                if not known.ever_warned and (covering := facts.warnings & facts.covering(place)):
                    by_margin = covering <= {*place.margin}
                    amended[community] = known._replace(involved=True, ever_warned=True, by_margin=by_margin)
        return {**histories, **amended} if amended else histories

    def _alike(
        self, communities: Collection[int], histories: Mapping[int, History]
    ) -> list[tuple[History, list[int]]]:
        """Groups the communities that have one history, and lie alike in every alert that bears on them."""
        if not communities:
            return []
        planners = (self, *self.later)
        facts = {one for p in planners for one in (p.facts, *p.verdicts.background.bulletin)}
        ids = sorted(communities)
        places = (map(one.coverage.places.between(ids[0] - 1, ids[-1]).get, ids) for one in facts)
        groups = defaultdict(list)
        for community, key in zip(ids, zip(map(histories.get, ids), *places, strict=True), strict=True):
            groups[key].append(community)
        return [(histories.get(alike[0], _STRANGER), alike) for alike in groups.values()]

    def _with_advice(self, history: History) -> History:
        if history.warning_id is None:
            return history
        infos = self._alerts.alert(history.warning_id).infos
        beside = (self._alerts.alert(other).infos[n] for other, own in history.beside for n in own)
        return history._replace(
            advice=advice_in(infos[n] for n in history.warning_infos),
            advice_beside=advice_in(
                info for info in beside if not info.expires or info.expires > self.facts.received
            ),
        )

    def _about_the_named_hazard(self, verdict: Verdict, history: History) -> Verdict:
        """Where several warnings stand, has a stand-down speak of the one that its sender named."""
        if not (history.beside and verdict.purpose.stands_down):
            return verdict
        named = _events(self.facts.alert, verdict.infos)
        if named & {one.event for one in history.advice}:
            return verdict
        meant = (one for one in history.beside if named & _events(self._alerts.alert(one[0]), one[1]))
        return verdict._replace(about=next(meant, None))

    def _rule(self, community: int, history: History) -> Ruling:
        """Rules for a community, and leaves unsaid what another part of the bulletin says better."""
        ruling = self.verdicts.rule(community, history)
        verdict = ruling.verdict
        if verdict and verdict.partial and verdict.purpose in (Purpose.UNCOVERED, Purpose.UNCHANGED):
            for part in self._parts:
                if (other := part.verdicts.rule(community, history).verdict) is None:
                    continue
                repeats = other.purpose is verdict.purpose
                if (repeats and part.row.id < self.row.id) or (not repeats and _says_more(other, verdict)):
                    return Ruling(
                        doubt=ruling.doubt if repeats or ruling.doubt is Doubt.CONTRADICTED else None
                    )
        return ruling

    @cached_property
    def _parts(self) -> list["Planner[M]"]:
        members = self.incident.members
        return [Planner(self._whole, row, self._alerts) for row in members if row.id in self.alongside]

    def _is_settled(self, community: int, own: Verdict | None, history: History) -> bool:
        """Says whether a follow-up that came first has settled the matter for a community."""
        if not self.later:
            return False
        if history.warned and any(history.warning_id == later.row.id for later in self.later):
            return True
        if own and own.purpose is Purpose.WARNING:
            privately = history.privately or self.row.scope == Scope.PRIVATE
            history = History(True, True, True, privately, self.row.id, own.infos, by_margin=own.by_margin)
        history = self._with_advice(history._replace(involved=True, heard=frozenset()))
        ends = own is not None and own.purpose in (Purpose.ALL_CLEAR, Purpose.CANCEL)
        for later in self.later:
            verdict = later.verdicts.rule(community, history).verdict
            # An Update that only left a community out has not told it that the danger is over.
            # And while a warning still stands, a later stand-down has not been told either.
            if verdict and ends and verdict.purpose.stands_down:
                if not (history.warned or verdict.purpose is Purpose.UNCOVERED):
                    return True
            elif verdict and supersedes(verdict):
                return True
        return False

    def _followed_warnings(self) -> list[Info]:
        """Returns the `<info>`s of the warnings that this follows up, as far as those still stand.

        An Update with no shapes or codes stands for the ground of the last one that had some. A moving
        warning's steps are passed over, since the agency whose alert they carry on knows only its own.
        """
        earlier = self.incident.followed_by(self.row)
        decided = [row for row in earlier if not row.tracking]
        decided = decided or [row for row in earlier if row.id in self.incident.names(self.row)]

        standing = [row for row in decided if row.state in _OPEN and self._warnings(row)]
        for row in [row for row in standing if not footprint(self._warnings(row))]:
            before = self._followed_ids(row)
            standing += self._last_located([one for one in decided if one.id in before])
        # The rest of this alert's own bulletin may have closed the last, and left an older one open.
        last = self._last_located(decided)
        if not any(row.state in _OPEN for row in last):
            standing += last
        return [info for row in standing for info in self._warnings(row)]

    def _last_located(self, rows: Sequence[M]) -> list[M]:
        """Picks the warnings with shapes or codes that no later one with some has followed up."""
        last: list[M] = []
        passed: set[int] = set()
        for row in reversed(self.incident.in_order(rows)):
            if row.id not in passed and row.state != _CAME_EXPIRED and footprint(self._warnings(row)):
                last.append(row)
                passed |= self._followed_ids(row)
        return last

    def _followed_ids(self, row: M) -> set[int]:
        return {one.id for one in self._whole.seen_from(row).followed_by(row)}

    def _warnings(self, row: M) -> list[Info]:
        return list(warnings_in(self._alerts.alert(row.id)).values())


def supersedes(verdict: Verdict) -> bool:
    """Says whether a follow-up's verdict makes it wrong to send the alert that it follows up.

    A warning that cannot be placed does not: it finds its communities only through that alert.
    """
    if verdict.purpose is Purpose.WARNING:
        return verdict.unplaced != verdict.infos
    return verdict.purpose.stands_down


def _events(alert: Alert, positions: Sequence[int]) -> set[str]:
    return {one.event for one in advice_in(alert.infos[n] for n in positions)}


def _says_more(other: Verdict, own: Verdict) -> bool:
    if own.purpose is Purpose.UNCOVERED:
        return other.purpose.stands_down
    return other.purpose is Purpose.WARNING or other.purpose.stands_down
