"""Any mix of follow-ups, answers, faults, time and crashes, judged by what the far end received.

TOCSIN_STORIES sets how many stories are tried, and TOCSIN_SEED which.
"""

import asyncio
import os
import shutil
import sqlite3
import tempfile
from contextlib import closing
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from hypothesis import HealthCheck, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from broker.channel import Delivery, Outcome
from tests.alerts import START, alert, all_clear, cancel, info, update
from tests.relay.story import Said, has_ended, in_force, incident_of, incidents
from tests.scripted import ScriptedHub, device

ROSTER = (
    device("Kalmunai", "kalmunai", ally="Panama"),
    device("Kalmunai", "kalmunai-next", step=1),
    device("Panama", "panama"),
)
CHANNELS = {"sms": {"timeout": "1h", "unknown_attempts": 1000}}
PLACES = ("Kalmunai", "Panama")
LONGEST_BACKOFF, ESCALATION = 61, 121
OUTCOMES = {
    "working": Outcome.accepted(),
    "busy": Outcome.try_again("busy"),
    "silent": Outcome.unknown("no answer"),
    "refusing": Outcome.refused("barred"),
}

areas = st.sets(st.sampled_from(PLACES), min_size=1).map(frozenset)
grades = st.fixed_dictionaries(
    {"severity": st.sampled_from(["Severe", "Extreme"]), "minutes": st.sampled_from([600, 600, 600, 3])}
)
follow_ups = st.one_of(
    st.tuples(st.just("warning"), areas),
    st.tuples(st.sampled_from(["cancel", "warning", "note", "all_clear"]), st.just(frozenset())),
    st.tuples(st.sampled_from(["warning", "all_clear"]), areas),
)
gateways = st.sampled_from([*OUTCOMES, "hanging"])
picks = st.integers(0, 7)


@dataclass(eq=False)
class Attempt:
    delivery: Delivery
    said: Said
    incident: list  # as far as the hub knew it when the attempt began
    outcome: asyncio.Future

    @property
    def place(self):
        return self.delivery.community

    @property
    def purpose(self):
        return self.delivery.message.purpose


class Stories(RuleBasedStateMachine):
    def __init__(self, enrolled):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp(dir=enrolled.parent))
        shutil.copy(enrolled, self.folder / "tocsin.db")
        self.runner = asyncio.Runner()
        self.run = self.runner.run
        self.hub = ScriptedHub(self.folder)
        self.hub.far["sms"].answer = self.attempted
        self.gateway = "working"
        self.stories, self.delayed, self.arrived = [], [], []
        self.hanging, self.received, self.refused, self.answered = [], [], [], []
        self.faults = []
        self.run(self.hub.start(channels=CHANNELS))

    def teardown(self):
        try:
            if not self.faults:
                self.everything_owed_arrives_once_the_gateway_works()
                self.no_rule_was_broken()
        finally:
            self.run(self.hub.stop())
            self.runner.close()
            shutil.rmtree(self.folder)

    # The far end. The relay would take an exception here for a gateway's fault, so breaches are listed.

    def expect(self, holds, what, attempt):
        if not holds:
            self.faults.append(f"{what}: {attempt.said.alert.identifier} to {attempt.delivery.address}")

    async def attempted(self, delivery):
        said = next((said for said in self.arrived if said.alert.key == delivery.message.alert.key), None)
        if said is None:
            self.faults.append("an impostor's Cancel was relayed")
            return OUTCOMES["working"]
        future = asyncio.get_running_loop().create_future()
        attempt = Attempt(delivery, said, incident_of(said, self.arrived), future)
        self.check_is_due(attempt)
        if self.gateway == "hanging":
            self.hanging.append(attempt)
        else:
            self.end(attempt, self.gateway)
        return await future

    def check_is_due(self, attempt):
        said, place = attempt.said, attempt.place
        if attempt.purpose == "warning":
            earlier = [other for other in attempt.incident if said.is_after(other)]
            inherited = said.kind == "warning" and not said.places and any(s.warns(place) for s in earlier)
            self.expect(said.warns(place) or inherited, "an invented warning", attempt)
            self.expect(self.hub.clock.now() < said.expires, "an expired warning", attempt)
            story = next(story for story in self.stories if said in story)
            later = [other for other in attempt.incident if other.is_after(said) and other in story]
            replaced = any(other.ends(place) or other.warns(place) for other in later)
            self.expect(not replaced, "a warning that was cancelled or replaced", attempt)
        elif attempt.purpose == "uncovered":
            self.expect(said.places and place not in said.places, "wrongly uncovered", attempt)
        elif attempt.purpose != "unchanged":
            self.expect(said.ends(place) and attempt.purpose == said.kind, "an invented end", attempt)
        if attempt.delivery.message.reminder:
            answered = any((a.said, a.place) == (said, place) for a in self.answered)
            self.expect(not answered, "a reminder after the answer", attempt)

    def end(self, attempt, how):
        if how == "working":
            for before in self.on_device(attempt, self.received):
                ended = before.purpose in ("cancel", "all_clear") and before.said.is_after(attempt.said)
                overtaken = ended and attempt.purpose == "warning" and attempt.said in before.incident
                self.expect(not overtaken, "a warning after its end", attempt)
                again = before.said is attempt.said and not attempt.delivery.message.reminder
                self.expect(not again or before.delivery.message.reminder, "a needless repeat", attempt)
            self.received.append(attempt)
        elif how == "refusing":
            self.refused.append(attempt)
        attempt.outcome.set_result(OUTCOMES[how])

    @staticmethod
    def on_device(attempt, among):
        return [
            a for a in among if (a.delivery.address, a.place) == (attempt.delivery.address, attempt.place)
        ]

    @invariant()
    def no_rule_was_broken(self):
        assert not self.faults, self.faults

    # Issuers

    def write(self, story, named, kind, places, severity, minutes):
        number = sum(map(len, self.stories))
        expires = self.hub.clock.now() + timedelta(minutes=minutes)
        build = {"warning": info, "all_clear": all_clear}.get(kind)
        infos = [build(*sorted(places), severity=severity, expires=expires)] if build else []
        # Each is written later than the last, and before the hub's clock began.
        fields = {"identifier": f"{kind}-{number}", "sent": START + timedelta(seconds=number - 3600)}
        follow = cancel if kind == "cancel" else update
        made = follow([said.alert for said in named], *infos, **fields) if named else alert(*infos, **fields)
        story.append(Said(made, kind, places, expires))
        return story[-1]

    def post(self, said, late=False):
        if late:
            self.delayed.append(said)
            return
        said.came_expired = said.kind == "warning" and said.expires <= self.hub.clock.now()
        self.arrived.append(said)
        assert self.run(self.hub.submit(said.alert)).result == "stored"

    @initialize(gateway=gateways, places=areas, grade=grades, late=st.booleans())
    def begin(self, gateway, places, grade, late):
        self.gateway = gateway
        self.warn(places, grade, late)

    @precondition(lambda self: len(self.stories) < 2)
    @rule(places=areas, grade=grades, late=st.booleans())
    def warn(self, places, grade, late):
        self.stories.append([])
        self.post(self.write(self.stories[-1], [], "warning", places, **grade), late)

    @rule(
        which=picks,
        several=st.lists(
            st.tuples(follow_ups, grades, st.sampled_from(["all", "first", "last", "both"]), st.booleans()),
            min_size=1,
            max_size=3,
        ),
    )
    def follow_up(self, which, several):
        story = self.stories[which % len(self.stories)]
        for (kind, places), grade, naming, late in several:
            # Two incidents are joined only by a follow-up that says what becomes of every place.
            settles = bool(places) and grade["minutes"] > 3 if kind == "warning" else kind == "cancel"
            both = [each[0] for each in self.stories] if settles else story[:1]
            named = {"all": story[:], "first": story[:1], "last": story[-1:], "both": both}[naming]
            self.post(self.write(story, named, kind, places, **grade), late)

    @precondition(lambda self: self.delayed)
    @rule(which=picks)
    def a_delayed_message_arrives(self, which):
        self.post(self.delayed.pop(which % len(self.delayed)))

    @precondition(lambda self: self.arrived)
    @rule(which=picks, guise=st.sampled_from([None, {"sender": "other@example.org"}, {"status": "Exercise"}]))
    def a_copy_or_an_impostors_cancel_arrives(self, which, guise):
        first = self.arrived[which % len(self.arrived)].alert
        submission = self.run(self.hub.submit(cancel(first, **guise) if guise else first))
        assert submission.result == ("stored" if guise else "duplicate")

    # Guardians, gateways, time and power

    @precondition(lambda self: self.received)
    @rule(which=picks)
    def acknowledge(self, which):
        attempt = self.received[-1 - which % len(self.received)]
        self.run(self.hub.acknowledge(attempt.delivery))
        if not attempt.delivery.message.carry_to:
            self.answered.append(attempt)

    @rule(gateway=gateways)
    def the_gateway_changes(self, gateway):
        self.gateway = gateway

    @precondition(lambda self: self.hanging)
    @rule(which=picks, how=st.sampled_from(list(OUTCOMES)))
    def a_hanging_attempt_ends(self, which, how):
        self.end(self.hanging.pop(-1 - which % len(self.hanging)), how)
        self.run(self.hub.settle())

    @rule(seconds=st.sampled_from([ESCALATION, 2, 400]))
    def time_passes(self, seconds):
        self.run(self.hub.wait(seconds))

    @rule(seconds=st.sampled_from([0, 400]))
    def crash(self, seconds):
        """The disk is put back as it was, so that nothing which a clean stop writes survives."""
        path = self.folder / "tocsin.db"
        with closing(sqlite3.connect(":memory:")) as kept:
            with closing(sqlite3.connect(path)) as disk:
                disk.backup(kept)
            self.run(self.hub.stop())
            with closing(sqlite3.connect(path)) as disk:
                kept.backup(disk)
        self.hanging.clear()
        self.hub.clock.advance(seconds)
        self.run(self.hub.resume())

    # In the end

    def everything_owed_arrives_once_the_gateway_works(self):
        self.gateway = "working"
        while self.delayed:
            self.a_delayed_message_arrives(-1)
        while self.hanging:
            self.a_hanging_attempt_ends(0, "working")
        self.run(self.hub.wait(2 * LONGEST_BACKOFF, steps=2))
        offered, quiet_from = self.received + self.refused, len(self.received)
        self.run(self.hub.wait(ESCALATION))
        for incident in incidents(self.arrived):
            for place in PLACES:
                ours = [a for a in offered if a.said in incident and a.place == place]
                lately = [a for a in self.received[quiet_from:] if a.said in incident and a.place == place]
                standing = in_force(incident, place)
                if standing and all(said.expires > self.hub.clock.now() for said in standing):
                    self.check_is_warned(incident, place, standing, ours, lately)
                elif has_ended(incident, place):
                    assert not lately, f"{place} is still chased after the end"
                    for warned in (a for a in ours if a.purpose == "warning" and a in self.received):
                        told = [a for a in self.on_device(warned, ours) if a.said.is_after(warned.said)]
                        self.expect(any(a.said.ends(place) for a in told), "never told of the end", warned)

    def check_is_warned(self, incident, place, standing, offered, lately):
        first = [a for a in offered if a.delivery.address == place.lower() and a.purpose == "warning"]
        assert any(a.said in standing for a in first), f"{place} lost {standing[-1].alert.identifier}"
        if not any(a.said in incident and a.place == place for a in self.answered):
            assert any(a.delivery.message.reminder for a in lately), f"silent {place} is not reminded"


def test_no_story_loses_a_warning_or_invents_one(tmp_path):
    async def enrol():
        await (await ScriptedHub(tmp_path).start(*ROSTER, channels=CHANNELS)).stop()

    asyncio.run(enrol())

    @seed(int(os.environ.get("TOCSIN_SEED", 1)))
    def stories():
        return Stories(tmp_path / "tocsin.db")

    run_state_machine_as_test(
        stories,
        settings=settings(
            max_examples=int(os.environ.get("TOCSIN_STORIES", 20)),
            stateful_step_count=12,
            report_multiple_bugs=False,
            suppress_health_check=list(HealthCheck),
        ),
    )
