"""Plays a story to a driver, acts as its gateway and its guardians, and tells the oracle all that happens."""

from tests.relay.model.oracle import BULLETIN_SECONDS, Oracle
from tests.relay.model.story import PHONES
from tests.relay.model.writer import REST_SECONDS

_ESCALATIONS = (121, 1801)  # with the rest before them, time for every step and the longest gap
_TWO_DAYS = 2 * 24 * 3600


class Player:
    """Has one method for each action of a story. `play` stops at the first step that breaks a rule."""

    def __init__(self, story, make_driver):
        self.story, self.oracle = story, Oracle()
        self.log = []
        self._said, self._hanging = {}, []
        self._gateway = dict.fromkeys(PHONES, "accepted")
        self._behind = set()  # the phones that may have something waiting to be tried again
        self._bulletins_due = set()
        self.driver = make_driver(self)

    def play(self):
        """Returns the faults that the oracle found."""
        try:
            for step in self.story.steps:
                self.log.append(step)
                getattr(self, step.action)(*step.arguments)
                self._check()
                if self.oracle.faults:
                    return self.oracle.faults
            self._finish()
            return self.oracle.faults
        finally:
            self.driver.close()

    def _check(self):
        self.oracle.note_standing()
        self.oracle.check_board({(self._said[name], village) for name, village in self.driver.answered()})
        self.oracle.check_owed(self._behind)

    def _attention(self):
        return [(self._said[name], village) for name, village in self.driver.attention()]

    def _finish(self):
        self.log.append("the story ends")
        self.rest()
        self._check()
        if self.driver.escalates and not self.oracle.faults:
            for seconds in _ESCALATIONS:
                self.wait(seconds)
            self._check()
            self.oracle.check_chased(self._attention())
            self.wait(_TWO_DAYS)
            self.oracle.check_attention(self._attention())

    # The gateway, which drivers call

    def said(self, name):
        return self._said[name]

    def attempted(self, attempt):
        """Gives an attempt its outcome, or leaves it hanging."""
        self.oracle.begins(attempt)
        if self.driver.can_fail:
            attempt.outcome = self.story.dead.get(attempt.address) or self._gateway[attempt.address]
        else:
            attempt.outcome = "accepted"
        if attempt.outcome == "hanging":
            self._hanging.append(attempt)
        if attempt.outcome not in ("accepted", "refused"):
            self._behind.add(attempt.address)
        self.log.append(f"    {self.oracle.now} s: {attempt}")

    # Actions

    def post(self, said):
        self._said[said.name] = said
        self.oracle.arrives(said)
        self._bulletins_due.add(self.oracle.now + BULLETIN_SECONDS)
        if compared := self.driver.post(said):
            self.oracle.check_dry_run(said, *compared)

    def post_again(self, said):
        before = len(self.oracle.attempts)
        self.driver.post_again(said)
        self.oracle.expect(len(self.oracle.attempts) == before, "a duplicate is sent", said)

    def wait(self, seconds):
        """Moves the clock, and stops on the way wherever a stand-down has waited its time."""
        end = self.oracle.now + seconds
        for stop in sorted({end, *(due for due in self._bulletins_due if self.oracle.now < due < end)}):
            seconds, self.oracle.now = stop - self.oracle.now, stop
            self.driver.wait(seconds)

    def rest(self):
        self.gateway("accepted", None)
        while self._hanging:
            self.release("accepted", 0)
        self.wait(REST_SECONDS // 2)
        self.wait(REST_SECONDS // 2)
        self._behind &= {address for address, state in self.story.dead.items() if state == "busy"}

    def gateway(self, state, address):
        self._gateway |= dict.fromkeys([address] if address else PHONES, state)

    def release(self, outcome, which):
        if self._hanging:
            attempt = self._hanging.pop(-1 - which % len(self._hanging))
            attempt.outcome = outcome
            self.log.append(f"    ends: {attempt}")
            self.driver.release(attempt)

    def answer(self, how, which):
        """Answers a message that arrived, counting back from the last. A plain yes needs no message."""
        attempts = [a for a in self.oracle.attempts if how == "yes" or a.outcome == "accepted"]
        if attempts:
            attempt = attempts[-1 - which % len(attempts)]
            self.log.append(f"    by {how}: {attempt}")
            self.oracle.answers(attempt.address, None if how == "yes" else attempt)
            self.driver.answer(how, attempt)

    def enrol(self, address):
        self.oracle.enrolled(address)
        self.driver.set_roster(self.oracle.roster)
        self.wait(2)

    def remove(self, address):
        self.oracle.removed(address)
        self.driver.set_roster(self.oracle.roster)
        self.wait(2)

    def crash(self, seconds):
        for attempt in self._hanging:
            attempt.outcome = "unknown"
        self._hanging.clear()
        self.oracle.restarts(seconds)
        self.driver.crash(seconds)
