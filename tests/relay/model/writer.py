"""Writes a story from a seed."""

import random
from dataclasses import replace

from tests.relay.model.story import (
    CODED,
    FIRST_PHONES,
    LATER_PHONES,
    PHONES,
    SEA,
    SEVERITIES,
    VILLAGES,
    Part,
    Said,
    Step,
    Story,
    Where,
)

EVENTS = ("Tsunami", "Flood", "Landslide", "Cyclone", "Dam failure")
INSTRUCTIONS = ("Go to high ground.", "Leave the river bank.", "Stay indoors.")
RESPONSES = (None, "Monitor", "Prepare", "Evacuate")
REST_SECONDS = 130  # two of the longest waits between attempts
_SHORT_LIFE, _LONG_LIFE = 200, 36_000


def write_story(seed):
    return _Writer(seed).story()


class _Writer:
    def __init__(self, seed):
        self.seed, self.chance = seed, random.Random(seed)
        self.steps, self.threads, self.delayed, self.posted = [], [], [], []
        self.now = self.sent = self.count = 0
        self.has_impostor = False
        self.roster_changes = [
            *(Step("enrol", (phone.address,)) for phone in LATER_PHONES),
            *(Step("remove", (address,)) for address in ("kalmunai", "kalmunai-next", "tangalle")),
        ]
        self.lateness = self.chance.choice([0, 0.15, 0.4])

    def story(self):
        dead = {}
        if self.odds(0.3):
            dead[self.chance.choice(FIRST_PHONES).address] = self.chance.choice(["refused", "busy"])
        if self.odds(0.3):
            self.gateway()
        self.begin()
        weights = {
            self.begin: 2, self.follow_up: 9, self.bulletin: 3, self.arrive_late: 3, self.intrude: 1,
            self.wait: 6, self.answer: 5, self.gateway: 3, self.release: 1, self.rest: 1, self.roster: 2,
            self.crash: 1.5,
        }  # fmt: skip
        for write in self.chance.choices(list(weights), list(weights.values()), k=self.chance.randint(4, 14)):
            write()
        while self.delayed:
            self.arrive_late()
        return Story(self.seed, tuple(self.steps), dead)

    def odds(self, share):
        return self.chance.random() < share

    def pick(self, **weights):
        return self.chance.choices(list(weights), list(weights.values()))[0]

    def add(self, action, *arguments):
        self.steps.append(Step(action, arguments))

    # Areas and advice

    def some(self, names):
        return self.chance.sample(names, self.chance.choice([1, 1, 2, 2, 3]))

    def where(self, **weights):
        form = self.pick(**weights)
        zone = ("zone", self.chance.choice("XY"))
        if form in ("circle", "edge", "mixed"):
            shapes = [("edge" if form == "edge" else "circle", name) for name in self.some(VILLAGES)]
            return Where(*shapes, *[zone] * (form == "mixed"))
        if form == "district":
            return Where(*(("district", name) for name in self.some(CODED)))
        return Where(*{"zone": [zone], "sea": [("circle", SEA)], "absent": []}[form])

    def advice(self, where):
        severity = self.chance.choices(SEVERITIES, [1, 2, 3, 2])[0]
        said = (self.chance.choice(RESPONSES), self.chance.choice(INSTRUCTIONS))
        return Part("warning", where, self.chance.choice(EVENTS), severity, *said)

    def next_advice(self, last):
        """Gives a warning that is most often routine, and otherwise differs from the last in one way."""
        where = last.where
        if self.odds(0.7):
            where = self.where(circle=8, edge=1, district=2, zone=2, absent=2, mixed=1, sea=1)
        changed = self.pick(where=5, severity=2, event=1, response=1, instruction=1)
        return replace(last, **{changed: getattr(self.advice(where), changed), "where": where})

    def ending(self, last):
        kind = self.pick(all_clear=5, unlikely=1, over=2)
        where = last.where if self.odds(0.3) else self.where(absent=4, circle=4, district=1, zone=1, mixed=1)
        return Part(kind, where, last.event)

    def news(self, last):
        where = self.chance.choice([last.where, Where()])
        if self.odds(0.5):
            return Part("news", where, "Earthquake", self.chance.choice(SEVERITIES))
        return Part("news", where, last.event, "Severe")

    # Messages

    def write(self, thread, type, parts, names=(), **more):
        self.count += 1
        expires = self.now + (_SHORT_LIFE if self.odds(0.12) else _LONG_LIFE)
        more = {"sent": self.sent, "real": names[0].real if names else True} | more
        said = Said(f"m{self.count}", type, parts, expires=expires, names=names, **more)
        thread.append(said)
        if said.sender != "hub" and self.odds(self.lateness):
            self.delayed.append(said)
        else:
            self.post(said)

    def post(self, said):
        self.posted.append(said)
        self.add("post", said)

    def begin(self):
        if len(self.threads) == 3:
            return self.follow_up()
        self.sent += 10
        parts = [self.advice(self.where(circle=12, edge=2, district=3, zone=1, mixed=1))]
        if self.odds(0.15):
            parts.append(self.advice(self.where(circle=1)))
        self.threads.append([])
        return self.write(self.threads[-1], "Alert", parts, real=self.odds(0.88))

    def named(self, thread):
        others = [
            other[-1] for other in self.threads if other is not thread and other[0].real == thread[0].real
        ]
        how = self.pick(all=4, first=2, last=3, joining=0.5 * bool(others))
        names = {"all": thread, "first": thread[:1], "last": thread[-1:], "joining": thread[-1:] + others[:1]}
        return list(names[how])

    def content(self, thread):
        last = next(said for said in reversed(thread) if said.warnings).warnings[0]
        what = self.pick(warning=9, cancel=4, ending=4, news=1, note=1, two=3)
        if what == "cancel":
            where = self.pick(none=3, same=2, first=1, other=3)
            other = self.where(circle=4, district=1, zone=1, absent=1)
            area = {"same": last.where, "first": thread[0].parts[0].where}.get(where, other)
            return "Cancel", [] if where == "none" else [replace(last, where=area)]
        makers = {"warning": self.next_advice, "ending": self.ending, "news": self.news}
        if what == "two":
            parts = [self.next_advice(last), self.chance.choice(list(makers.values()))(last)]
            return "Update", self.chance.sample(parts, 2)
        return "Update", [] if what == "note" else [makers[what](last)]

    def follow_up(self):
        thread = self.chance.choice(self.threads)
        names, (type, parts) = self.named(thread), self.content(thread)
        self.sent += 10
        more = {}
        drawn_short = any(form == "edge" for part in parts for form, _ in part.where.pieces)
        if self.odds(0.12) and not drawn_short and all(said in self.posted for said in thread + names):
            more["sender"] = "hub"
        elif self.odds(
            0.06
        ):  # the issuer's clock has stopped or gone back, so only references give the order
            more["sent"] = names[-1].sent - self.chance.choice([0, 0, 5])
        self.write(thread, type, parts, names, **more)

    def bulletin(self):
        thread = self.chance.choice(self.threads)
        names = self.named(thread)
        self.sent += 10
        for type, parts in [self.content(thread) for _ in range(self.chance.choice([2, 2, 3]))]:
            self.write(thread, type, parts, names)
            if self.odds(0.25):
                self.wait(self.chance.choice([3, 11]))

    def intrude(self):
        """Posts a copy, an all-clear that follows up nothing, or a follow-up from someone with no right."""
        thread = self.chance.choice(self.threads)
        self.sent += 10
        how = self.pick(copy=1, stray=1, impostor=2 * (not self.has_impostor))
        if how == "copy" and self.posted:
            self.add("post_again", self.chance.choice(self.posted))
        elif how == "stray":
            self.write([], "Alert", [Part("all_clear", self.where(circle=1), thread[0].parts[0].event)])
        elif how == "impostor":
            self.has_impostor = True
            guise = self.chance.choice([{"sender": "other"}, {"real": not thread[0].real}])
            self.write([], *self.content(thread), thread[:1], impostor=True, **guise)

    def arrive_late(self):
        if self.delayed:
            self.post(self.delayed.pop(self.chance.randrange(len(self.delayed))))

    # Time, people, gateways and power

    def wait(self, seconds=None):
        seconds = seconds or self.chance.choice([2, 11, 11, 121, 121, 400])
        self.now += seconds
        self.add("wait", seconds)

    def rest(self):
        self.now += REST_SECONDS
        self.add("rest")

    def answer(self):
        self.add("answer", self.pick(link=2, code=1, yes=2), self.chance.choice([0, 0, 1, 2, 3, 5, 8]))

    def gateway(self):
        state = self.pick(accepted=3, busy=3, unknown=1, refused=1, hanging=2)
        self.add("gateway", state, self.chance.choice(list(PHONES)) if self.odds(0.3) else None)

    def release(self):
        self.add("release", self.pick(accepted=2, busy=1, unknown=1, refused=1), self.chance.randrange(8))

    def roster(self):
        if self.roster_changes:
            self.steps.append(self.roster_changes.pop(self.chance.randrange(len(self.roster_changes))))
            self.now += 2

    def crash(self):
        seconds = self.chance.choice([0, 0, 15, 400])
        self.now += seconds
        self.add("crash", seconds)
