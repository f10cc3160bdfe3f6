"""Decides what an alert means for each community (rules 7, 9 and 10).

It has no database and no side effects.
"""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from broker.cap.model import Alert, Area, Info, MsgType, ResponseType, Scope
from broker.cap.threat import Threat
from broker.channel import Purpose
from broker.geo.area import has_usable_shape
from broker.relay.rules.priority import priority
from broker.relay.rules.targeting import Coverage


class Verdict(NamedTuple):
    """Says what one community is to be told, how urgently, and until when."""

    purpose: Purpose
    infos: tuple[int, ...]
    priority: int
    threat: Threat
    expires: datetime


class History(NamedTuple):
    """Sums up a community's part in the incident so far."""

    involved: bool = False  # an earlier alert was meant for it
    ever_warned: bool = False
    warned: bool = False  # and that warning still stands
    privately: bool = False  # an earlier Private alert named it


_WARNED = History(involved=True, ever_warned=True, warned=True)


def is_located(area: Area) -> bool:
    return bool(area.geocodes) or has_usable_shape(area)


class Verdicts:
    """Gives the verdicts of one alert, for communities, for area channels and for moving warnings."""

    def __init__(self, alert: Alert, coverage: Coverage, received: datetime, life: timedelta) -> None:
        self.alert = alert
        self.coverage = coverage
        self._end_of_life = min(alert.sent, received) + life
        self._end_of_notices = received + life
        infos = dict(enumerate(alert.infos))
        self._live = {n for n, info in infos.items() if self._expiry(info) > received}
        self._clearing = {n for n, info in infos.items() if info.is_all_clear}
        self._warning = self._live - self._clearing
        self._located = {n for n, info in infos.items() if any(map(is_located, info.areas))}
        self.damaged = any(area.dropped_shapes for info in alert.infos for area in info.areas)
        self.ends_warnings = alert.msg_type is MsgType.CANCEL or (alert.is_follow_up and bool(self._clearing))
        self.expired = not (self.ends_warnings or (self._live if infos else self._end_of_life > received))
        self._decided: dict[tuple[tuple[int, ...], History], Verdict | None] = {}

    @property
    def expires(self) -> datetime:
        if self.ends_warnings:
            return self._end_of_notices
        return max(map(self._expiry, self.alert.infos), default=self._end_of_life)

    @property
    def cut_short(self) -> bool:
        """Says whether the hub's cap ends a warning before its own `<expires>`."""
        return any(info.expires and info.expires > self._end_of_life for info in self.alert.infos)

    @property
    def has_unplaced_warning(self) -> bool:
        """Says whether a warning describes an area but gives no way to find it."""
        return any(self.alert.infos[n].areas for n in self._warning - self._located)

    @property
    def is_located(self) -> bool:
        return bool(self._located)

    def placed(self) -> list[Verdict]:
        """Tells an area channel what each `<info>` means inside its own area."""
        if self.alert.msg_type is MsgType.CANCEL:
            return []
        history = _WARNED if self.alert.is_follow_up else History()
        usable = self._live | self._clearing if self.alert.is_follow_up else self._live
        return [verdict for n in sorted(self._located & usable) if (verdict := self._decide({n}, history))]

    def elsewhere(self) -> Verdict:
        """Tells an area channel what this means where the incident had warned and no `<info>` applies."""
        return self._decide(set(), _WARNED) or self._verdict(Purpose.UNCHANGED, set())

    def highest(self, covering: Iterable[int]) -> Verdict | None:
        """Returns the gravest band of a moving warning among these `<info>`s, in all its languages."""
        threats = {n: Threat.of(self.alert.infos[n]) for n in self._warning.intersection(covering)}
        top = {n for n, threat in threats.items() if threat == max(threats.values())}
        return self._verdict(Purpose.WARNING, top) if top else None

    def all_clear(self) -> Verdict | None:
        """Says what a place is told when a moving threat has been seen to pass it."""
        return self._all_clear(self._clearing, _WARNED)

    def ended(self) -> Verdict:
        """Says what a place is told when a moving warning has left it and nobody has seen the threat pass."""
        return self._verdict(Purpose.UNCOVERED, set())

    def replaces_all(self) -> bool:
        """Says whether this follow-up leaves no earlier warning standing as it was, anywhere."""
        return (
            self.alert.is_follow_up and not self.expired and self.elsewhere().purpose is not Purpose.UNCHANGED
        )

    def covering(self, after: int, through: int | None) -> dict[int, tuple[int, ...]]:
        """Maps each community in this run of ids that the alert covers or names to the `<info>`s that cover
        it.
        """
        named = (n for n in self.coverage.named if n > after and (through is None or n <= through))
        return dict.fromkeys(named, ()) | self.coverage.infos.between(after, through)

    def leaves_out(self, community: int) -> bool:
        """Says whether the alert has an area of its own, and the community is not in it."""
        return self.is_located and community not in self.coverage.infos

    def verdict(self, community: int, history: History, covering: tuple[int, ...]) -> Verdict | None:
        """Decides for one community, and returns None where the alert has nothing to say to it."""
        if self.expired:
            return None
        named = community in self.coverage.named
        if named and not covering:
            covering = tuple(range(len(self.alert.infos)))
        if self.alert.scope is Scope.PRIVATE and not named:
            if not history.privately:
                return None
            if self.alert.addresses:
                covering = ()
        key = (covering, history)
        if key not in self._decided:
            self._decided[key] = self._decide(set(covering), history)
        return self._decided[key]

    def for_new_communities(self, covering: Mapping[int, tuple[int, ...]]) -> dict[int, Verdict]:
        """Decide in bulk for communities with no part in the incident, except those that the alert names."""
        unnamed = {n: infos for n, infos in covering.items() if n not in self.coverage.named}
        examples = {infos: community for community, infos in unnamed.items()}
        alike = {infos: self.verdict(community, History(), infos) for infos, community in examples.items()}
        return {community: verdict for community, infos in unnamed.items() if (verdict := alike[infos])}

    def _decide(self, covering: set[int], history: History) -> Verdict | None:
        everything = set(range(len(self.alert.infos)))
        if self.alert.msg_type is MsgType.CANCEL:
            own = covering or (set() if self._located else everything)
            return self._verdict(Purpose.CANCEL, own) if history.involved else None
        if warning := covering & self._warning:
            return self._verdict(Purpose.WARNING, warning)
        if not (history.involved and self.alert.is_follow_up):
            return self._all_clear(covering & self._clearing & self._live, history)

        # An all-clear with no area is for the whole incident, unless the area was only lost in reading.
        for_everyone = not (self._clearing & self._located or self.damaged)
        if clear := self._all_clear(self._clearing if for_everyone else covering & self._clearing, history):
            return clear
        if history.warned and self._warning and not any(info.areas for info in self.alert.infos):
            return self._verdict(Purpose.WARNING, self._warning)
        # Only an area that was read whole can show that a community is outside it.
        if self._warning & self._located and not (self.damaged or self.has_unplaced_warning):
            return self._verdict(Purpose.UNCOVERED, set())
        return self._verdict(Purpose.UNCHANGED, set())

    def _all_clear(self, infos: set[int], history: History) -> Verdict | None:
        """Decides whether these `<info>`s are an all-clear or only news.

        Urgency `Past` alone clears only a warning: an earthquake report does not say that all is well.
        """
        if not infos:
            return None
        said_so = any(ResponseType.ALL_CLEAR in self.alert.infos[n].response_types for n in infos)
        return self._verdict(Purpose.ALL_CLEAR if said_so or history.ever_warned else Purpose.NOTICE, infos)

    def _verdict(self, purpose: Purpose, positions: set[int]) -> Verdict:
        infos = [self.alert.infos[n] for n in positions]
        timed = purpose is Purpose.WARNING or not self.alert.is_follow_up
        expires = max(map(self._expiry, infos)) if timed and infos else self._end_of_notices
        threat = max(map(Threat.of, infos), default=Threat())
        return Verdict(purpose, tuple(sorted(positions)), priority(self.alert.status, infos), threat, expires)

    def _expiry(self, info: Info) -> datetime:
        return min(info.expires or self._end_of_life, self._end_of_life)
