"""Picks the different messages that an alert would give, so that a preview can show one of each."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import sqlalchemy as sa

from broker.cap.model import Alert, Area, Info, Scope
from broker.channel import Purpose
from broker.estimates.dry_run import CommunityPlan, DryRun
from broker.relay.messages.wording import Recipient
from broker.relay.originals import stored_alert
from broker.relay.planning.loading import history_of
from broker.relay.rules.advice import advice_in
from broker.relay.rules.facts import AlertFacts, warnings_in
from broker.relay.rules.targeting import Coverage, Covered, Place
from broker.relay.rules.verdicts import History, Verdict, Verdicts
from broker.settings import Settings
from broker.store.relay import alerts, outgoing, targets

EXAMPLE_COMMUNITY = "Village name"  # stands for the name that each guardian sees, and has a usual length

_MOST = 12  # kinds of message, the commonest first
_NAMED = 3


@dataclass(frozen=True)
class Example:
    """Holds one kind of message, and says whom it is for."""

    whom: str
    verdict: Verdict
    earlier: Sequence[Info] = ()  # of the warning that it follows up
    community: str = EXAMPLE_COMMUNITY
    safe_place: str | None = None
    routine: bool = False
    others: Sequence[Info] = ()  # of the other real warnings that stand, where it is a stand-down
    channels: Collection[str] = ()  # that carry it whatever their threshold, since they have had the incident

    def recipient(self, alert: Alert, language: str | None, *, addressed: bool) -> Recipient:
        """Makes the recipient of this message. Only an `addressed` channel names the community."""
        verdict = self.verdict
        return Recipient(
            verdict.purpose,
            [alert.infos[n] for n in verdict.infos],
            self.earlier,
            verdict.priority,
            language,
            wants_answer=verdict.wants_answer,
            routine=self.routine,
            community=self.community if addressed else None,
            safe_place=self.safe_place if addressed else None,
            unplaced=[alert.infos[n] for n in verdict.unplaced],
        )


def by_area(settings: Settings, alert: Alert) -> list[Example]:
    """Asks the planner about a made-up community in each of an alert's areas. It needs no database.

    For a follow-up, that community is taken to have been warned, and the alert's own warning stands in
    for the one that is not at hand.
    """
    areas: dict[tuple[Area, ...], list[int]] = defaultdict(list)
    for position, info in enumerate(alert.infos):
        # Translations describe one area in different words.
        areas[tuple(map(_ground, info.areas))].append(position)
    places = dict(enumerate([Place(tuple(own)) for own in areas.values()] or [Place()]))
    # Its words are wanted even if it has expired, or is Private to communities that are not at hand.
    timeless = replace(
        alert, scope=Scope.PUBLIC, infos=tuple(replace(one, expires=None) for one in alert.infos)
    )
    facts = AlertFacts(timeless, Coverage(Covered.of(places)), alert.sent, settings)
    earlier = list(warnings_in(alert).values()) if alert.is_follow_up else []
    history = History(True, True, True, advice=advice_in(earlier)) if alert.is_follow_up else History()

    examples: dict[tuple[Purpose, tuple[int, ...]], Example] = {}
    for number, place in places.items():
        verdicts = Verdicts(facts)
        verdict = verdicts.rule(number, history).verdict or verdicts.verdict(Purpose.UNCHANGED)
        whom = "; ".join(area.description for n in place.covering[:1] for area in alert.infos[n].areas)
        same = earlier if verdict.purpose is Purpose.WARNING else ()
        examples.setdefault((verdict.purpose, verdict.infos), Example(whom, verdict, same))
    return list(examples.values())


def _ground(area: Area) -> Area:
    """Leaves out the words. A geocode may be translated too, so it counts only where there is no shape."""
    return Area("", area.polygons, area.circles, () if area.polygons or area.circles else area.geocodes)


def of_dry_run(connection: sa.Connection, run: DryRun) -> list[Example]:
    """Gives a real community's message for each kind that a dry run has."""
    ending = [plan.community.id for plan in run.plans if plan.verdict.purpose.stands_down]
    own = {row.id for row in run.incident}
    others = defaultdict(list)
    for other in outgoing.real_warnings(connection, ending, run.facts.received) if ending else ():
        if other.alert_id not in own:
            others[other.community_id].append((other.alert_id, targets.unpack(other.infos)))

    alike: dict[object, list[CommunityPlan]] = defaultdict(list)
    for plan in run.plans:
        verdict = plan.verdict._replace(by_margin=False)
        alike[verdict, _earlier(plan), plan.is_routine, *others[plan.community.id]].append(plan)

    def infos(alert_id: int | None, positions: Sequence[int]) -> list[Info]:
        stored = alerts.with_originals(connection, [alert_id] if alert_id else [])
        return [
            info for row in stored for n, info in enumerate(stored_alert(row.cap).infos) if n in positions
        ]

    examples = []
    for plans in sorted(alike.values(), key=len, reverse=True)[:_MOST]:
        plan, more = plans[0], f" and {len(plans) - _NAMED:,} more" if len(plans) > _NAMED else ""
        example = Example(
            ", ".join(one.community.name for one in plans[:_NAMED]) + more,
            plan.verdict,
            infos(*_earlier(plan)),
            plan.community.name,
            plan.community.safe_place,
            plan.is_routine,
            [info for other in others[plan.community.id] for info in infos(*other)],
            {device.channel for one in plans for device in one.devices},
        )
        examples.append(example)
    return examples


def _earlier(plan: CommunityPlan) -> tuple[int | None, tuple[int, ...]]:
    history = history_of(plan.last) if plan.last else History()
    return plan.verdict.about or (history.warning_id, history.warning_infos)
