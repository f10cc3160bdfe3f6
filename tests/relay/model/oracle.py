"""Judges a hub by what its phones were sent and its operator was shown. It shares no code with the relay."""

from dataclasses import dataclass

from tests.relay.model.proof import Proof
from tests.relay.model.story import ALLIES, FIRST_PHONES, PHONES, Said

STAND_DOWNS = ("cancel", "all_clear", "uncovered")
BULLETIN_SECONDS = 10  # for which another agency's stand-down may wait


@dataclass(eq=False)
class Attempt:
    """Records one attempt to give a phone a message about a village."""

    said: Said
    address: str
    village: str
    purpose: str
    reminder: bool = False
    opening: str = ""  # the words before a stand-down's own
    outcome: str = "hanging"  # until it ends as accepted, busy, unknown or refused
    handle: object = None  # the driver's own

    def __repr__(self):
        what = f"{self.said} as {'reminder' if self.reminder else self.purpose} about {self.village}"
        return f"{what} to {self.address} ({self.outcome}) {self.opening}".rstrip()

    @property
    def by_ally(self):
        return PHONES[self.address].village != self.village

    @property
    def may_have_left(self):
        return self.outcome not in ("busy", "refused")


class Oracle:
    """Is told each thing that happens, and lists in `faults` each rule that the hub breaks."""

    def __init__(self):
        self.now = self._restarted = 0
        self.faults, self.attempts = [], []
        self.roster = {phone.address: phone for phone in FIRST_PHONES}
        self._peopled = {phone.village: -1 for phone in FIRST_PHONES}
        self._arrived, self._on_phone = {}, {}
        self._answered = []  # for each answer that may count: the village, and the advice that it may cover
        self._surely_answered = {}
        self._stood, self._since_restart = set(), set()
        self._look_again()

    def expect(self, holds, rule, *about):
        if not holds:
            self.faults.append(f"{rule}: {', '.join(map(str, about))} at {self.now} s")

    def _look_again(self):
        self.proof = Proof(dict(self._arrived), dict(self._peopled))
        self._standing = {}

    def standing(self, village):
        key = village, sum(said.expires <= self.now for said in self.proof.warnings)
        if key not in self._standing:
            self._standing[key] = self.proof.standing(village, self.now)
        return self._standing[key]

    def _history(self, address, village, said):
        """Lists a phone's attempts about one village in one incident, in the order in which they began."""
        incident = self.proof.incident[said]
        return [a for a in self._on_phone.get((address, village), ()) if a.said in incident]

    # What happens

    def arrives(self, said):
        self._arrived[said] = self.now
        self._look_again()

    def enrolled(self, address):
        self.roster[address] = PHONES[address]
        self._peopled.setdefault(PHONES[address].village, self.now)
        self._look_again()

    def restarts(self, seconds):
        self.now = self._restarted = self.now + seconds
        self._since_restart.clear()

    def removed(self, address):
        del self.roster[address]

    def answers(self, address, attempt):
        """Notes an answer to an attempt by its link or code, or with None a plain yes."""
        if address not in self.roster:
            return
        village = PHONES[address].village
        sent = [a for a in self._on_phone.get((address, village), ()) if a.may_have_left]
        if attempt is None:
            awaiting = {
                self.proof.incident[a.said][0]
                for a in sent
                if a.outcome == "accepted" and a.purpose == "warning" and self._surely_awaits(a.said, village)
            }
            if len(awaiting) < 2:
                self._answered.append((village, [a.said for a in sent]))
        elif not attempt.by_ally:
            incident = self.proof.incident[attempt.said]
            covered = [a.said for a in sent if a.said in incident]
            self._answered.append(
                (village, [s for s in covered if not self.proof.surely_later(s, attempt.said)])
            )
            if attempt.purpose == "warning" and self._stands_alone(attempt.said, village):
                self._surely_answered[attempt.said, village] = incident

    def _stands_alone(self, said, village):
        return said in self.standing(village) and all(
            other is said or not other.warnings or self.proof.surely_follows(said, other)
            for other in self.proof.incident[said]
        )

    def _may_be_answered(self, said, village):
        incident = self.proof.incident[said]
        return any(name == village and any(s in incident for s in sent) for name, sent in self._answered)

    def _surely_awaits(self, said, village):
        return (
            said in self.standing(village)
            and not any(part.mild for other in self.proof.incident[said] for part in other.warnings)
            and not self._may_be_answered(said, village)
        )

    # Each attempt

    def begins(self, attempt):
        said, village = attempt.said, attempt.village
        own = PHONES[attempt.address].village
        self.expect(own in (village, ALLIES.get(village)), "a message for another village", attempt)
        before = self._history(attempt.address, village, said)
        if attempt.purpose == "warning":
            self._check_warning(attempt)
        elif attempt.purpose in STAND_DOWNS:
            self._check_stand_down(attempt, before)
        self.expect(attempt.purpose == "warning" or not attempt.reminder, "a reminder of no warning", attempt)
        firsts = [a for a in before if not (a.reminder and a.said is said)]
        if firsts and not attempt.reminder and (last := firsts[-1]) in self._since_restart:  # rule 2
            self.expect(
                (last.said, last.purpose, last.outcome) != (said, attempt.purpose, "accepted"),
                "a needless repeat",
                attempt,
            )
        self._since_restart.add(attempt)
        self.attempts.append(attempt)
        self._on_phone.setdefault((attempt.address, village), []).append(attempt)

    def _check_warning(self, attempt):
        said, village, proof = attempt.said, attempt.village, self.proof
        self.expect(proof.may_warn(said, village), "an invented warning", attempt)
        self.expect(self.now < said.expires, "an expired warning", attempt)
        self.expect(
            not proof.surely_replaced(said, village, self.now), "a warning that was replaced", attempt
        )
        if self._settled(said):
            ends = {proof.surely_ends(other, said, village) for other in proof.incident[said]}
            self.expect(not ends & {"cancel", "all_clear"}, "a warning after its end", attempt)
        if attempt.reminder or attempt.by_ally:
            mild = all(part.mild for other in proof.incident[said] for part in other.warnings)
            self.expect(not (mild and said.real), "a mild warning is chased", attempt)
        if attempt.reminder:
            answered = self._surely_answered.get((said, village)) == proof.incident[said]
            self.expect(not answered, "a reminder after the answer", attempt)

    def _settled(self, said):
        """Says whether a hub has had the time to act on every stand-down in an incident."""
        last = self._arrived[self.proof.incident[said][-1]]
        return last + BULLETIN_SECONDS < self.now and self._restarted < self.now

    def _check_stand_down(self, attempt, before):
        said, village, proof = attempt.said, attempt.village, self.proof
        if said.type == "Alert":  # an all-clear that follows up nothing may be passed on as it is
            self.expect(village in said.parts[0].where.inside, "an all-clear for elsewhere", attempt)
            self.expect(not self.standing(village), "a stray all-clear where a warning stands", attempt)
            return
        warnings = [other for other in proof.incident[said] if proof.may_warn(other, village)]
        proved = any(
            attempt.purpose in proof.may_end(part, warning, village, self.now)
            for part in proof.bulletin(said)
            for warning in warnings
        )
        if not any(proof.may_follow(said, warning) for warning in warnings):
            proved = attempt.purpose == "cancel" and proof.may_cancel_news(said, village)
        proved = proved or (attempt.purpose == "cancel" and proof.cancels_joined(said, village, self.now))
        self.expect(proved, "a stand-down without proof", attempt)
        self.expect(before, "a stand-down where nothing was attempted", attempt)
        for warning in self.standing(village):
            self.expect(_names(attempt, warning), "a stand-down leaves a warning unnamed", attempt, warning)

    # What the operator is shown

    def check_board(self, answered):
        """Takes the pairs of a warning and a village that the hub shows as answered."""
        for said, village in answered:
            incident = self.proof.incident[said]
            heard = [
                part
                for name, sent in self._answered
                for other in sent
                if name == village and other in incident
                for part in other.warnings
            ]
            advice = [part for part in said.warnings if village in part.where.inside]
            known = [any(not part.is_new_after(old) for old in heard) for part in advice or said.warnings]
            self.expect(all(known) if advice else any(known), "answered for advice not sent", said, village)
        for (said, village), incident in self._surely_answered.items():
            if incident == self.proof.incident[said]:
                self.expect((said, village) in answered, "an answer is lost", said, village)

    def check_dry_run(self, said, promised, sent):
        """Takes rows of a message's name, a village, a purpose and an address.

        A dry run speaks for one alert. A late alert may also set off the follow-ups that came before it.
        """
        waited = {other.name for other in self.proof.incident[said] if self.proof.may_be_later(other, said)}
        sent = {row for row in sent if row[0] not in waited}
        self.expect(
            promised == sent, "the dry run differs", said, f"{promised - sent=}", f"{sent - promised=}"
        )

    def note_standing(self):
        for village in self._peopled:
            self._stood.update((said, village) for said in self.standing(village))

    def check_attention(self, items):
        """Takes, once every warning has ended, the message and village of each attention item."""
        for said, village in self._stood:
            incident = self.proof.incident[said]
            reached = any(
                a.said in incident and a.village == village and a.purpose == "warning" and not a.by_ally
                for a in self.attempts
                if a.outcome == "accepted"
            )
            told = any(about in incident and name == village for about, name in items)
            told = told or self._may_be_answered(said, village)
            self.expect(reached or told, "neither reached nor an attention item", said, village)
        for said in self._arrived:
            if said.real and not said.follows and any(part.where.unplaced for part in said.warnings):
                self.expect(any(about is said for about, _ in items), "unplaced in silence", said)

    # Whenever nothing is left on its way

    def check_owed(self, stuck):
        """Holds that all that is owed has been sent, except to the phones that are `stuck`."""
        phones = [phone for phone in self.roster.values() if phone.address not in stuck]
        for phone in phones:
            for said in self.standing(phone.village):
                self._check_warned(phone, said)
        for (address, village), attempts in self._on_phone.items():
            if address in self.roster and address not in stuck:
                for said in {a.said for a in attempts if a.purpose == "warning" and a.outcome == "accepted"}:
                    self._check_told_of_end(address, village, said)

    def _check_warned(self, phone, said):
        history = self._history(phone.address, phone.village, said)
        if phone.step == 0:
            offered = any(a.said is said and a.purpose == "warning" for a in history)
            self.expect(offered, "a warning is lost", said, phone.address)
            history = self._on_phone.get((phone.address, phone.village), ())
        words = [a for a in history if a.purpose == "warning" or a.purpose in STAND_DOWNS]
        if words and words[-1].purpose in STAND_DOWNS:
            self.expect(_names(words[-1], said), "the last word is a stand-down", words[-1], said)

    def _check_told_of_end(self, address, village, warning):
        proof = self.proof
        incident = proof.incident[warning]
        if not (warning.real and self._settled(warning)):
            return
        warnings = [other for other in incident if proof.may_warn(other, village)]
        if any(other.expires <= self._arrived[incident[-1]] + BULLETIN_SECONDS for other in warnings):
            return
        for said in incident:
            kinds = {proof.surely_ends(said, other, village) for other in warnings}
            if kinds and None not in kinds:
                history = self._history(address, village, warning)
                last = max(n for n, a in enumerate(history) if a.purpose == "warning")
                told = {a.purpose for a in history[last:]}
                if "uncovered" not in kinds:
                    self.expect(told & {"cancel", "all_clear"}, "never told of the end", said, history[-1])
                else:
                    self.expect(told & {*STAND_DOWNS}, "never told it is left out", said, history[-1])

    def check_chased(self, items):
        """Holds that, once every step has had its time, the operator knows of each silent village."""
        for village in self._peopled:
            for said in self.standing(village):
                if self._surely_awaits(said, village):
                    incident = self.proof.incident[said]
                    told = any(about in incident and name == village for about, name in items)
                    self.expect(told, "a silent village is no attention item", said, village)
                    ours = [a for a in self.attempts if a.village == village and a.said in incident]
                    worked = [a for a in ours if a.outcome == "accepted" and a.address == village.lower()]
                    if worked and village.lower() in self.roster:
                        self.expect(
                            any(a.reminder for a in ours), "a silent village is not reminded", said, village
                        )


def _names(attempt, warning):
    return any(part.event.lower() in attempt.opening.lower() for part in warning.warnings)
