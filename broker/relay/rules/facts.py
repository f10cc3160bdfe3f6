"""Sorts out what one alert says by itself: its warnings, their areas and their life (rules 9 and 10)."""

from collections.abc import Iterable
from datetime import datetime
from enum import Enum, auto
from functools import cached_property
from itertools import chain

from broker.cap.model import Alert, Area, Info, MsgType, Scope
from broker.geo.area import geocodes_of, has_usable_shape
from broker.geo.exclusions import exclusions_of, is_exclusion
from broker.relay.rules.targeting import OUTSIDE, Coverage, Place
from broker.settings import Settings

ORIGIN = "origin"  # the parameter by which the hub's copy names the alert that it was made from

Footprint = frozenset[object]  # shapes and codes


class Placement(Enum):
    """Says how much an area shows of who is inside it."""

    PLACED = auto()
    UNPLACED = auto()  # it shows neither that a community is inside nor that it is outside
    ABSENT = auto()  # it is only words, or a circle with no radius


def is_located(area: Area) -> bool:
    """Says whether an area has a shape or a geocode, whether or not this hub can look that up."""
    return bool(geocodes_of(area)) or has_usable_shape(area)


def origin_of(alert: Alert, hub_sender: str) -> str | None:
    """Returns the sender, identifier and sent of another agency's alert, if this is the hub's copy of one."""
    named = (one.value for info in alert.infos for one in info.parameters if one.name == ORIGIN)
    # A copy with no `<info>` has it in a `<code>`.
    coded = (code.partition(":")[2] for code in alert.codes if code.startswith(f"{ORIGIN}:"))
    return next(chain(named, coded), None) if alert.sender == hub_sender else None


def is_from_agency(alert: Alert, hub_sender: str) -> bool:
    return alert.sender != hub_sender or origin_of(alert, hub_sender) is not None


def footprint(infos: Iterable[Info]) -> Footprint:
    """Collects the shapes and codes of some `<info>`s, to tell whether a follow-up repeats them all."""
    found: set[object] = set()
    for area in (area for info in infos for area in info.areas):
        found.update(area.polygons, (circle for circle in area.circles if circle.radius_km > 0))
        found.update((code.name.casefold(), code.value.casefold()) for code in area.geocodes)
        if area.dropped_shapes:
            found.add("a shape that could not be read")
    return frozenset(found)


def warnings_in(alert: Alert) -> dict[int, Info]:
    """Returns the `<info>`s that warn, live or not. A Cancel's never do, though they often repeat one."""
    if alert.msg_type is MsgType.CANCEL:
        return {}
    return {n: info for n, info in enumerate(alert.infos) if info.is_warning}


def _is_damaged(area: Area) -> bool:
    """Says whether a shape of an area, or one that it excludes, could not be read."""
    excluded = {code.value for code in area.geocodes if is_exclusion(code)}
    return bool(area.dropped_shapes) or (bool(excluded) and len(exclusions_of(area)) < len(excluded))


class AlertFacts:
    """Holds what one alert says. Each set holds positions of its `<info>`s."""

    def __init__(self, alert: Alert, coverage: Coverage, received: datetime, settings: Settings) -> None:
        self.alert = alert
        self.coverage = coverage
        self.received = received
        self.from_agency = is_from_agency(alert, settings.hub.sender)
        self.is_cancel = alert.msg_type is MsgType.CANCEL

        issued, limits = min(alert.sent, received), settings.limits
        self._usual_end, self._latest_end = issued + limits.alert_life, issued + limits.longest_life
        self.end_of_notices = received + limits.alert_life
        infos = dict(enumerate(alert.infos))
        self.everything = frozenset(infos)
        self.live = frozenset(n for n, info in infos.items() if self.expiry(info) > received)
        self.warnings = self.live & warnings_in(alert).keys()
        # Whether one of these is an all-clear can depend on the warning that it follows.
        self.may_clear = frozenset(n for n, info in infos.items() if info.clears([info.event]))
        self.ends_warnings = self.is_cancel or (alert.is_follow_up and bool(self.may_clear))
        self.expired = not (self.ends_warnings or (self.live if infos else self._usual_end > received))

        kinds = {n: {self._placement(area) for area in info.areas} for n, info in infos.items()}
        self.located = frozenset(n for n, own in kinds.items() if Placement.PLACED in own)
        self.damaged = frozenset(n for n, info in infos.items() if any(map(_is_damaged, info.areas)))
        self.unplaced = frozenset(n for n, own in kinds.items() if Placement.UNPLACED in own)
        self.absent = self.everything - self.located - self.unplaced
        if coverage.named:  # the names place what has no other area, unless one of them may be misspelt
            self.unplaced |= self.absent if coverage.unknown_names else frozenset()
            self.absent = frozenset()
        if alert.scope is Scope.PRIVATE and coverage.unknown_names:
            self.unplaced, self.absent = self.everything, frozenset()
        # Words beside a shape may add ground to it. An epicentre adds none.
        in_words = (n for n in self.located if any(self._is_words(area) for area in infos[n].areas))
        self.may_be_anywhere = self.unplaced | self.absent | frozenset(in_words)

    def _placement(self, area: Area) -> Placement:
        if area.dropped_shapes:
            return Placement.UNPLACED
        if has_usable_shape(area):
            return Placement.PLACED
        if not (schemes := {code.name for code in geocodes_of(area)}):
            return Placement.ABSENT
        return Placement.UNPLACED if schemes <= self.coverage.unknown_schemes else Placement.PLACED

    def _is_words(self, area: Area) -> bool:
        return not area.circles and self._placement(area) is Placement.ABSENT

    def expiry(self, info: Info) -> datetime:
        return min(info.expires, self._latest_end) if info.expires else self._usual_end

    @property
    def expires(self) -> datetime:
        own = max(map(self.expiry, self.alert.infos), default=self._usual_end)
        if not self.ends_warnings:
            return own
        return max(own, self.end_of_notices) if self.warnings else self.end_of_notices

    @property
    def may_warn_anywhere(self) -> bool:
        """Says whether it is a follow-up with a warning whose area shows nobody to be outside it."""
        return self.alert.is_follow_up and bool(self.warnings & self.may_be_anywhere)

    @property
    def cut_short(self) -> bool:
        """Says whether the hub's cap ends a warning before its own `<expires>`."""
        return any(info.expires and info.expires > self._latest_end for info in self.alert.infos)

    @cached_property
    def warns_somebody(self) -> bool:
        """Says whether its warnings are known to cover any community."""
        return bool(self.coverage.places.narrowed(lambda place: self.warnings & self.covering(place)))

    def place_of(self, community: int) -> Place:
        return self.coverage.places.get(community, OUTSIDE)

    def withholds_from(self, place: Place) -> bool:
        """Says whether the alert is Private, and is addressed to others than this community (rule 7)."""
        return self.alert.scope is Scope.PRIVATE and bool(self.alert.addresses) and not place.named

    def covering(self, place: Place, by_margin: bool = False) -> frozenset[int]:
        """Returns the `<info>`s that cover a place.

        A shape drawn here has no margin, except for a community that a margin has warned: the operator
        who keeps an agency's shape in a follow-up means the same villages.
        """
        if self.withholds_from(place):
            return frozenset()
        covering = frozenset((*place.covering, *(place.just_outside if by_margin else ())))
        return self.everything if place.named and not covering else covering

    def in_doubt_at(self, place: Place) -> frozenset[int]:
        """Returns the `<info>`s whose area does not show that a place is outside it."""
        return self.may_be_anywhere.union(place.unknown)
