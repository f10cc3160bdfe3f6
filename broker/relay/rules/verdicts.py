"""Decides what one alert means for a community: this is the table of rule 9, and the only copy of it."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from broker.cap.model import Scope, Status
from broker.cap.threat import Threat
from broker.channel import Purpose
from broker.relay.rules.advice import (
    Advice,
    advice_in,
    is_graver,
    is_new_advice,
    operators_choice,
    own_events,
    wants_answer,
)
from broker.relay.rules.facts import AlertFacts, Footprint, footprint
from broker.relay.rules.priority import priority
from broker.relay.rules.targeting import OUTSIDE, Place


class Verdict(NamedTuple):
    """Says what one community is to be told, how urgently, and until when."""

    purpose: Purpose
    infos: tuple[int, ...]
    priority: int
    threat: Threat
    expires: datetime
    unplaced: tuple[int, ...] = ()  # those of `infos` that are not known to cover it
    by_margin: bool = False
    wants_answer: bool = True
    asks_again: bool = True  # an answer to the warning that it replaces does not count for it
    partial: bool = False  # it comes of a stand-down for part of the incident
    about: tuple[int, tuple[int, ...]] | None = None  # the one of `History.beside` that a stand-down names


class History(NamedTuple):
    """Sums up a community's part in the incident so far."""

    involved: bool = False  # an earlier alert was meant for it
    ever_warned: bool = False
    warned: bool = False  # and has not been stood down since
    privately: bool = False  # an earlier Private alert named it
    warning_id: int | None = None  # of its last warning
    warning_infos: tuple[int, ...] = ()
    advice: frozenset[Advice] = frozenset()  # what those `<info>`s say
    by_margin: bool = False
    heard: frozenset[Purpose] = frozenset()  # the stand-downs that it has had since that warning
    under_real: bool = False  # a real warning of another incident stands for it
    beside: tuple[tuple[int, tuple[int, ...]], ...] = ()  # its other warnings here, by id and `<info>`s
    advice_beside: frozenset[Advice] = frozenset()  # what those say
    is_ground: bool = False  # it stands for all the warned ground, where the hazards differ by place


class Doubt(StrEnum):
    """Says why a warning was kept that an alert may have meant to end."""

    UNPLACED_STAND_DOWN = "unplaced stand-down"
    UNPLACED_WARNING = "unplaced warning"
    COVERS_NOBODY = "covers nobody"  # a graver Update
    CONTRADICTED = "contradicted"  # by a warning in its own bulletin
    OTHER_BRANCH = "other branch"  # see `Order.on_other_branches`
    OTHER_HAZARD = "other hazard"  # see `own_events`
    FOLLOWS_NOTHING = "follows nothing"  # an all-clear


class Ruling(NamedTuple):
    """Holds a community's verdict, which is None where it is told nothing, and any doubt that is left."""

    verdict: Verdict | None = None
    doubt: Doubt | None = None


NOTHING = Ruling()


@dataclass(frozen=True)
class Background:
    """Holds what the rest of its incident adds to the meaning of a follow-up."""

    warned: Footprint = frozenset()  # the shapes and codes of the warnings that it follows up
    advice: frozenset[Advice] = frozenset()  # and what they say
    bulletin: Sequence[AlertFacts] = ()  # the other parts of its bulletin, held or not
    other_branches: Collection[int] = ()
    unauthorised: bool = False  # it names alerts that it may not change
    incomplete: bool = False  # it names an alert that has not arrived


class Verdicts:
    """Gives the verdicts of one alert, for communities and for area channels."""

    def __init__(self, facts: AlertFacts, background: Background | None = None) -> None:
        self.facts = facts
        self.alert = facts.alert
        self.background = background or Background()

    def rule(self, community: int, history: History) -> Ruling:
        """Decides for one community."""
        bulletin = [(part, part.place_of(community)) for part in self.background.bulletin]
        ruling = self._rule(self.facts.place_of(community), history, bulletin)
        is_news = ruling.verdict and ruling.verdict.purpose is Purpose.NOTICE
        # The missing alert may show that the community is warned, and this would then have more to tell it.
        return NOTHING if is_news and self.facts.warnings and self.background.incomplete else ruling

    def placed(self) -> list[Verdict]:
        """Tells an area channel what each `<info>` means inside its own area.

        It leaves out what `elsewhere` says is for everyone.
        """
        facts, history = self.facts, self._warned_ground() if self.alert.is_follow_up else History()
        verdicts = []
        for n in sorted(facts.located | facts.damaged):
            if n in facts.warnings:
                verdicts.append(self.warning({n}, history=history))
            elif n in self._ending(history) and self.alert.is_follow_up:
                if self._may_end and not (n in facts.damaged or self._is_for_everyone(history)):
                    verdicts.append(self._stand_down({n}, history))
            elif n in facts.live and (news := self._follows_nothing(frozenset({n}), History()).verdict):
                verdicts.append(news)
        return verdicts

    def elsewhere(self) -> Verdict:
        """Tells an area channel what this means where the incident had warned and no `<info>` applies."""
        bulletin = [(part, OUTSIDE) for part in self.background.bulletin]
        ruling = self._rule(OUTSIDE, self._warned_ground(), bulletin)
        return ruling.verdict or self.verdict(Purpose.UNCHANGED)

    def replaces_all(self) -> bool:
        """Says whether this follow-up leaves no earlier warning standing as it was, anywhere."""
        return self.alert.is_follow_up and self.elsewhere().purpose is not Purpose.UNCHANGED

    def ends_all(self) -> bool:
        """Says whether this Cancel or all-clear is for all the ground of the warning that it follows up."""
        history = self._warned_ground()
        return (
            self._may_end and bool(self.facts.is_cancel or self._ending(history)) and self._is_whole(history)
        )

    def events_ended(self) -> set[str]:
        """Returns the events by whose name this follow-up's `Past` reports are all-clears for the public."""
        return self._own_events(self._warned_ground())

    def _warned_ground(self) -> History:
        advice = self.background.advice
        return History(involved=True, ever_warned=True, warned=True, advice=advice, is_ground=True)

    def _rule(self, place: Place, history: History, bulletin: Sequence[tuple[AlertFacts, Place]]) -> Ruling:
        facts = self.facts
        if facts.expired or (self.alert.scope is Scope.PRIVATE and not (place.named or history.privately)):
            return NOTHING
        covering = facts.covering(place, history.by_margin)
        follows = self.alert.is_follow_up and history.involved
        unsure = facts.in_doubt_at(place) - covering if follows and history.ever_warned else frozenset()
        if facts.withholds_from(place):  # it may still be kept warned, but is given no new words
            unsure = frozenset()

        if warning := facts.warnings & (covering | unsure):
            sure = warning & covering
            by_margin = sure <= {*place.margin, *place.just_outside} if sure else history.by_margin
            verdict = self.warning(warning, warning - sure, history)._replace(by_margin=by_margin)
            has_area = any(info.areas for info in self.alert.infos) or facts.ends_warnings
            return Ruling(verdict, Doubt.UNPLACED_WARNING if has_area and not sure else None)
        if self.alert.is_follow_up and not history.ever_warned and self._awaits_its_alert(place):
            return NOTHING
        if not follows:
            return self._follows_nothing(covering, history)
        if self.alert.status is not Status.ACTUAL and history.under_real:
            return NOTHING  # not a word of a drill's end where a real warning stands (rule 5)

        ruling = self._end(place, covering, history)
        if ruling.verdict and any(_may_warn(part, at, history) for part, at in bulletin):
            ends = history.warned and ruling.verdict.purpose is not Purpose.UNCOVERED
            ruling = Ruling(doubt=Doubt.CONTRADICTED if ends else None)
        elif ruling.verdict:
            return NOTHING if ruling.verdict.purpose in history.heard else ruling
        elif ruling.doubt is Doubt.OTHER_BRANCH:  # it is about other places, so this one is not troubled
            return ruling
        return Ruling(self._note(covering | unsure, covering, history), ruling.doubt)

    def _awaits_its_alert(self, place: Place) -> bool:
        """Says whether this would be more than news to a place, if an alert that warns it came late.

        An alert speaks to a community once, so its news must not take the place of a warning or a stand-down.
        """
        facts = self.facts
        follows_nothing = (facts.warnings or facts.may_clear) and not self.background.advice
        return bool(follows_nothing or facts.warnings & facts.in_doubt_at(place))

    def _end(self, place: Place, covering: frozenset[int], history: History) -> Ruling:
        """Looks for proof that a community may be stood down."""
        facts, ending = self.facts, self._ending(history)
        if self._may_end and (facts.is_cancel or (ending and history.ever_warned)):
            inside = covering if history.by_margin else covering.difference(place.margin)
            proof = ending & inside - facts.damaged
            if proof or (place.named and not self.alert.infos) or self._is_for_everyone(history):
                return Ruling(self._stand_down(proof or ending - facts.located, history))
        if not history.warned:
            return NOTHING
        if not facts.warnings:
            unsure = ending & (facts.in_doubt_at(place) | (covering & facts.damaged))
            if unsure:
                return Ruling(doubt=Doubt.UNPLACED_STAND_DOWN)
            events = [one.event for one in history.advice | history.advice_beside]
            in_part = (self._clearing(events) - ending) & (covering | facts.in_doubt_at(place))
            return Ruling(doubt=Doubt.OTHER_HAZARD if in_part else None)
        if facts.warnings & facts.unplaced:  # only a Private one gets here, since any other warns
            return Ruling(doubt=Doubt.UNPLACED_WARNING)
        if history.warning_id in self.background.other_branches:
            return Ruling(doubt=Doubt.OTHER_BRANCH)
        if not facts.warns_somebody and is_graver(self._advice(facts.warnings), history.advice):
            return Ruling(doubt=Doubt.COVERS_NOBODY)
        return Ruling(self.verdict(Purpose.UNCOVERED)._replace(partial=True))

    @property
    def _may_end(self) -> bool:
        """A stranger may add a warning, but may not say that someone else's is over."""
        return not self.background.unauthorised

    def _ending(self, history: History) -> frozenset[int]:
        """Returns the `<info>`s that cancel or clear a community's warning."""
        if self.facts.is_cancel:
            return self.facts.everything
        return self._clearing(self._own_events(history))

    def _own_events(self, history: History) -> set[str]:
        reports = (self.alert.infos[n] for n in self.facts.may_clear)
        return own_events(history.advice | history.advice_beside, reports, all_of_them=history.is_ground)

    def _clearing(self, events: Collection[str]) -> frozenset[int]:
        return frozenset(n for n in self.facts.may_clear if self.alert.infos[n].clears(events))

    def _is_for_everyone(self, history: History) -> bool:
        facts, ending = self.facts, self._ending(history)
        if facts.is_cancel and self._repeats_the_warning(ending):
            return True
        is_addressed = facts.coverage.named or (self.alert.scope is Scope.PRIVATE and self.alert.addresses)
        return ending <= facts.absent and not is_addressed

    def _is_whole(self, history: History) -> bool:
        return self._is_for_everyone(history) or self._repeats_the_warning(self._ending(history))

    def _repeats_the_warning(self, infos: Iterable[int]) -> bool:
        warned = self.background.warned
        return bool(warned) and warned <= footprint(self.alert.infos[n] for n in infos)

    def _stand_down(self, infos: Collection[int], history: History) -> Verdict:
        verdict = self.verdict(Purpose.CANCEL if self.facts.is_cancel else Purpose.ALL_CLEAR, infos)
        return verdict._replace(partial=not self._is_whole(history) or bool(self.facts.warnings))

    def _note(self, infos: frozenset[int], covering: frozenset[int], history: History) -> Verdict | None:
        """Decides what to say to a community whose part in the incident stays as it was."""
        facts = self.facts
        if facts.is_cancel:  # a machine that was sent its bytes might take it for its own
            return None
        if news := infos & facts.live - self._ending(history):
            verdict = self.verdict(Purpose.UNCHANGED if history.warned else Purpose.NOTICE, news)
            return verdict._replace(unplaced=tuple(sorted(news - covering)))
        if not history.warned:
            return None
        # People hear by other ways of an all-clear elsewhere, so they are told that their advice stands.
        return self.verdict(Purpose.UNCHANGED)._replace(partial=bool(self.alert.infos))

    def _follows_nothing(self, covering: frozenset[int], history: History) -> Ruling:
        """Decides for a community that has no part in the incident, and that this does not warn."""
        facts = self.facts
        if facts.is_cancel or not self._may_end:
            return NOTHING
        infos = covering & facts.live
        if not (clear := infos & self._ending(History(advice=self.background.advice))):
            return Ruling(self.verdict(Purpose.NOTICE, infos)) if infos else NOTHING
        if history.under_real:
            # One that follows up a warning known here, or carries one on, is plainly about another hazard.
            stray = self.alert.status is Status.ACTUAL and not (self.background.advice or facts.warnings)
            return Ruling(doubt=Doubt.FOLLOWS_NOTHING if stray else None)
        # A follow-up waits for the warning that it ends. Only an Alert is meant to be heard by itself.
        return NOTHING if self.alert.is_follow_up else Ruling(self.verdict(Purpose.ALL_CLEAR, clear))

    def warning(
        self, infos: Collection[int], unplaced: Collection[int] = (), history: History | None = None
    ) -> Verdict:
        """Makes the verdict that warns with these `<info>`s."""
        asks_again = True
        if history and history.warned and self.alert.is_follow_up:
            chosen = None if self.facts.from_agency else operators_choice(self.alert.infos)
            asks_again = is_new_advice(self._advice(infos), history.advice) if chosen is None else chosen
        return self.verdict(Purpose.WARNING, infos)._replace(
            unplaced=tuple(sorted(unplaced)),
            wants_answer=wants_answer(self.alert.status, (self.alert.infos[n] for n in infos)),
            asks_again=asks_again,
        )

    def verdict(self, purpose: Purpose, positions: Collection[int] = ()) -> Verdict:
        """Makes a verdict with the priority and the expiry that these `<info>`s give it."""
        facts, infos = self.facts, [self.alert.infos[n] for n in positions]
        timed = purpose is Purpose.WARNING or not self.alert.is_follow_up
        expires = max(map(facts.expiry, infos)) if timed and infos else facts.end_of_notices
        threat = max(map(Threat.of, infos), default=Threat())
        return Verdict(purpose, tuple(sorted(positions)), priority(self.alert.status, infos), threat, expires)

    def _advice(self, infos: Iterable[int]) -> frozenset[Advice]:
        return advice_in(self.alert.infos[n] for n in infos)


def _may_warn(part: AlertFacts, place: Place, history: History) -> bool:
    """Says whether a part of the bulletin has a warning that covers a place, or may cover it."""
    return bool(part.warnings & (part.covering(place, history.by_margin) | part.in_doubt_at(place)))
