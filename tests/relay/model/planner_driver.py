"""Drives the real planner through a story, over a small store in memory that stands in for the database.

The planner, the order of an incident, `history_of` and a community's progress are the product's own. This
file joins incidents, places areas by their labels, keeps the targets, and sends each verdict at once to the
phones of step 0. So it shows what is decided, and nothing of queues, failures, escalation or wording.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from itertools import count
from pathlib import Path
from types import SimpleNamespace

from broker.channel import Purpose
from broker.relay.planning.loading import histories_of, history_of, progress_of
from broker.relay.rules.facts import AlertFacts
from broker.relay.rules.order import Order
from broker.relay.rules.planner import Planner
from broker.relay.rules.progress import goes_to_new_devices, governing, progress_after
from broker.relay.rules.targeting import Coverage, Covered, Place
from broker.relay.rules.verdicts import History
from broker.settings import settings_from
from broker.store.relay.targets import pack, unpack
from tests.alerts import HUB
from tests.relay.model.cap import BEGINS, alert_of
from tests.relay.model.oracle import Attempt
from tests.relay.model.story import CODED, FIRST_PHONES, VILLAGES

_SETTINGS = settings_from({"hub": {"sender": HUB}}, Path())
_IDS = {village: number for number, village in enumerate(VILLAGES, 1)}


@dataclass(eq=False)
class _Row:
    id: int
    sender: str
    sent: datetime
    received_at: datetime
    msg_type: str
    scope: str
    said: object
    incident: list
    state: str = "active"
    tracking = origin = None


def _coverage(said, villages):
    places = {}
    for village in villages:
        covering, margin, unknown = [], [], []
        for n, part in enumerate(said.parts):
            if village in part.where.inside:
                covering.append(n)
                margin += [n] * (("edge", village) in part.where.pieces)
            elif said.names and village not in CODED and any(f == "district" for f, _ in part.where.pieces):
                unknown.append(n)
        if covering or unknown:
            places[_IDS[village]] = Place(tuple(covering), tuple(margin), (), tuple(unknown))
    return _covered(tuple(places.items()))


@cache
def _covered(places):
    return Coverage(Covered.of(dict(places)), unknown_schemes=frozenset(["ZONE"]))


class PlannerDriver:
    can_fail = escalates = False

    def __init__(self, player):
        self._player, self._now = player, BEGINS
        self._phones = {phone.address: phone for phone in FIRST_PHONES}
        self._villages = [village for village in VILLAGES if village.lower() in self._phones]
        self._attempts = count(1)
        self._rows, self._facts, self._targets, self._due = {}, {}, [], {}

    def close(self):
        pass

    # What the planner asks for

    def alert(self, alert_id):
        return self._facts[alert_id].alert

    def facts(self, alert_id):
        return self._facts[alert_id]

    def held_beside(self, alert_id):
        return ()

    def _planner(self, row):
        return Planner(self._order(row), row, self)

    def _order(self, row):
        rows = self._rows
        references = [
            (one.id, rows[named].id) for one in row.incident for named in one.said.names if named in rows
        ]
        unknown = [(one.id, named) for one in row.incident for named in one.said.names if named not in rows]
        return Order(row.incident, references, unknown)

    # Planning

    def post(self, said):
        alert = alert_of(said)
        row = _Row(
            len(self._rows) + 1, alert.sender, alert.sent, self._now, alert.msg_type, alert.scope, said, []
        )
        self._rows[said] = row
        self._facts[row.id] = AlertFacts(alert, _coverage(said, self._villages), self._now, _SETTINGS)
        row.state = "expired" if self._facts[row.id].expired else "active"
        keys = {said, *said.follows}
        related = [one for one in self._rows.values() if keys & {one.said, *one.said.follows}]
        incident = sorted(
            {row, *(member for one in related for member in one.incident)}, key=lambda one: one.id
        )
        for member in incident:
            member.incident = incident
        planner = self._planner(row)
        self._plan([planner, *planner.later])

    def _plan(self, planners, only=None):
        made = [target for planner in planners for target in self._apply(planner, only)]
        for planner in planners:
            wrote = any(target.row is planner.row for target in self._targets)
            if (
                planner.row.said.names
                and not planner.facts.expired
                and (wrote or planner.verdicts.replaces_all())
            ):
                for old in planner.incident.followed_by(planner.row):
                    if old.state == "active" and not any(
                        t.row is old and t.current and t.purpose == "warning" for t in self._targets
                    ):
                        old.state = "superseded"
        for target in made:
            if target.current:
                self._send(target)

    def _apply(self, planner, only):
        row, members = planner.row, planner.incident.members
        others = [t for t in self._targets if t.current and t.row is not row and t.row in members]
        lasts = governing(others)
        under_real = {target.community_id for target in self._real_warnings() if target.row not in members}
        histories = dict.fromkeys(under_real, History(under_real=True)) | histories_of(others, (), under_real)
        placed = {n for facts in (planner.facts, *planner.overtaken) for n in facts.coverage.places}
        decisions = planner.decide(only or {*lasts, *placed}, histories, self._now)
        if decisions.deferred:
            self._due[row] = planner.waits_until(self._now)
        written = {target.community_id: target for target in self._targets if target.row is row}
        later = [each.row for each in planner.later]
        for community, verdict in decisions.verdicts.items():
            if (target := written.get(community)) is None:
                target = self._target(
                    row, community, verdict, lasts.get(community) if row.said.follows else None
                )
                self._targets.append(target)
            elif not (target.current and target.purpose is verdict.purpose):
                continue
            if row.said.follows and (verdict.purpose is Purpose.WARNING or verdict.purpose.stands_down):
                for old in others:
                    beside = old.alert_id in planner.alongside and old.purpose is Purpose.WARNING
                    if old.community_id == community and not beside:
                        old.current = old.row in later and not old.purpose.stands_down
                        if old.purpose is Purpose.WARNING and verdict.purpose.stands_down:
                            target.sent_to = {
                                a: n for a, n in target.sent_to.items() if n > old.sent_to.get(a, 0)
                            }
            yield target

    def _target(self, row, community, verdict, last):
        history = history_of(last) if last else History()
        warns = verdict.purpose is Purpose.WARNING
        return SimpleNamespace(
            row=row,
            alert_id=row.id,
            community_id=community,
            purpose=verdict.purpose,
            infos=pack(verdict.infos),
            priority=verdict.priority,
            expires_at=verdict.expires,
            current=True,
            by_margin=verdict.by_margin if warns else history.by_margin,
            warning_id=history.warning_id,
            warning_infos=pack(history.warning_infos),
            heard="" if warns else " ".join(history.heard),
            sent_to={},  # for each address, the number of the attempt
            **progress_after(verdict, row.id, progress_of(last), self._now)._asdict(),
        )

    def _real_warnings(self):
        return [
            target
            for target in self._targets
            if target.current and target.purpose is Purpose.WARNING
            if target.row.said.real and self._now < target.expires_at
        ]

    def _send(self, target):
        row, village = target.row, VILLAGES[target.community_id - 1]
        alike = [t for t in self._targets if t.community_id == target.community_id]
        tried = {address for t in alike if t.row.incident is row.incident for address in t.sent_to}
        to_all = goes_to_new_devices(target.purpose, follows_up=bool(row.said.follows))
        standing = [t for t in self._real_warnings() if t in alike] if target.purpose.stands_down else ()
        opening = ", ".join(t.row.said.parts[n].event for t in standing for n in unpack(t.infos))
        for address, phone in self._phones.items():
            is_due = phone.village == village and phone.step == 0 and (to_all or address in tried)
            if is_due and address not in target.sent_to and self._now < target.expires_at:
                target.sent_to[address] = next(self._attempts)
                attempt = Attempt(
                    row.said, address, village, target.purpose.value, False, opening, handle=target
                )
                self._player.attempted(attempt)

    # The rest of a story

    def post_again(self, said):
        pass

    def wait(self, seconds):
        self._now += timedelta(seconds=seconds)
        for row in [row for row, due in self._due.items() if due <= self._now]:
            del self._due[row]
            planner = self._planner(row)
            self._plan([planner, *planner.later])

    crash = wait  # since the planner keeps nothing between two decisions

    def answer(self, how, attempt):
        """Takes only an answer that names its warning, since the planner does not match a plain yes."""
        answered = attempt.handle
        if how != "yes" and attempt.address in self._phones and answered.purpose is Purpose.WARNING:
            for target in self._targets:
                same = (target.community_id, target.asked_by) == (answered.community_id, answered.asked_by)
                if same and (target.current or attempt.address in target.sent_to):
                    target.acknowledged_at = self._now

    def set_roster(self, phones):
        self._phones = dict(phones)
        for village in {phone.village for phone in phones.values()} - {*self._villages}:
            self._villages.append(village)
            for row in self._rows.values():
                facts = AlertFacts(
                    self.alert(row.id), _coverage(row.said, self._villages), row.received_at, _SETTINGS
                )
                self._facts[row.id] = facts
            for row in self._rows.values():
                covered = any(village in one.said.inside for one in row.incident)
                if row is row.incident[0] and row.said.real and covered:
                    order = self._order(row)
                    planners = [Planner(order, member, self) for member in order.in_order(row.incident)]
                    unplaced = [planner for planner in planners if planner.facts.may_warn_anywhere]
                    self._plan(planners + unplaced, [_IDS[village]])
        for target in self._real_warnings():
            self._send(target)

    def answered(self):
        return [
            (target.row.said.name, VILLAGES[target.community_id - 1])
            for target in self._targets
            if target.purpose is Purpose.WARNING and target.acknowledged_at
        ]
