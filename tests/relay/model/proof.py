"""Works out what the messages that have arrived prove, by rule 9 of the design and the story's labels alone.

It shares no code with the relay. The rule leaves some choices, so most questions come in two forms: what a
hub *may* conclude, and what it *surely* must. A hub may do anything between the two.
"""

from tests.relay.model.story import SEVERITIES

_ALL_CLEARS = ("all_clear", "unlikely", "over")


class Proof:
    """Answers for one set of arrivals. `arrived` gives the time at which each message came."""

    def __init__(self, arrived, peopled):
        """Takes in `peopled` the villages that were on the roster when each message came."""
        self.arrived, self._peopled = arrived, peopled
        self._ancestors, self._endings, self._warned = {}, {}, {}
        groups = {}
        for said in arrived:
            group = {said, *said.follows}
            group = group.union(*(groups.get(member, ()) for member in group))
            groups |= dict.fromkeys(group, group)
        self.incident = {said: [other for other in arrived if other in groups[said]] for said in arrived}
        self.warnings = [said for said in arrived if said.warnings and arrived[said] < said.expires]
        self._warnings = {said: [w for w in self.warnings if w in groups[said]] for said in arrived}

    # Order

    def ancestors(self, said):
        if said not in self._ancestors:
            named = set(said.follows) if said in self.arrived else set()
            self._ancestors[said] = named.union(*map(self.ancestors, named))
        return self._ancestors[said]

    def surely_later(self, one, other):
        """References decide, and failing those `sent`, unless the two disagree somewhere in between."""
        if other in self.ancestors(one):
            return True
        return one.sent > other.sent and all(one.sent > said.sent for said in self.ancestors(other))

    def one_bulletin(self, one, other):
        return one is other or (
            (one.sender, one.sent) == (other.sender, other.sent)
            and bool(one.follows and other.follows)
            and one not in self.ancestors(other)
            and other not in self.ancestors(one)
        )

    def bulletin(self, said):
        return [other for other in self.incident[said] if self.one_bulletin(said, other)]

    def plain_bulletin(self, one, other):
        """Says whether two messages are one bulletin however a stopped or backward clock is read."""
        return one is other or (
            self.one_bulletin(one, other)
            and all(said.sent < one.sent for said in self.ancestors(one) | self.ancestors(other))
        )

    def may_be_later(self, one, other):
        return bool(one.follows) and not self.plain_bulletin(one, other) and not self.surely_later(other, one)

    def may_follow(self, one, other):
        return self.may_be_later(one, other) and self._joined_by_then(one, other)

    def _joined_by_then(self, one, other):
        """Two incidents become one, but what was said of one before that says nothing of the other."""
        if one.roots & other.roots:
            return True
        roots = set(one.roots)
        for said in self.incident[one] * 2:
            if said.roots & roots and not self.surely_later(said, one):
                roots |= said.roots
        return bool(roots & other.roots)

    def surely_follows(self, one, other):
        """A follow-up that names only one part of a bulletin may be taken to leave the other parts alone."""
        if other in self.ancestors(one):
            return True
        related = other.roots <= one.roots and self.ancestors(one) & self.ancestors(other)
        return bool(related) and self.surely_later(one, other) and len(self.bulletin(other)) == 1

    # Warnings

    def may_warn(self, said, village):
        if (said, village) not in self._warned:
            self._warned[said, village] = said in self.warnings and (
                village in said.inside
                or (
                    bool(said.follows)
                    and self.may_cover(said, village)
                    and any(
                        village in other.inside and not self.surely_later(other, said)
                        for other in self._warnings[said]
                    )
                )
            )
        return self._warned[said, village]

    @staticmethod
    def may_cover(said, village):
        return not all(part.where.shows_outside(village) for part in said.warnings)

    def surely_warns(self, said, village):
        """An Update that cannot be placed warns those for whom an earlier warning still stood."""
        if village in said.inside:
            return True
        if all(part.where.placed for part in said.warnings) or self._joined_within_a_bulletin(said, village):
            return False
        return any(
            village in earlier.inside
            and self.surely_follows(said, earlier)
            and not self.may_be_ended(earlier, village, self._both_came(said, earlier))
            and all(
                other.expires > self._both_came(said, earlier, self._peopled_at(village))
                for other in self._warnings[said]
            )
            for earlier in self._warnings[said]
        )

    def _joined_within_a_bulletin(self, said, village):
        """Such a village may have met only the part that ended a warning, and so never have been warned."""
        return any(
            min(map(self.arrived.get, self.bulletin(part))) <= self._peopled_at(village) <= self.arrived[part]
            for part in self._warnings[said]
        )

    def _both_came(self, one, other, *more):
        return max(*(self.arrived[said] for said in self.incident[one]), self.arrived[other], *more)

    def _peopled_at(self, village):
        return self._peopled.get(village, float("inf"))

    def standing(self, village, now):
        """Lists the real warnings that surely stand for a village."""
        return [
            said
            for said in self.warnings
            if said.real
            and now < said.expires
            and self.surely_warns(said, village)
            and not self.may_be_ended(said, village, now)
            and not any(
                self.may_follow(other, said) and self.may_warn(other, village)
                for other in self._warnings[said]
            )
        ]

    def surely_replaced(self, warning, village, now):
        return any(
            village in other.inside and now < other.expires and self.surely_follows(other, warning)
            for other in self._warnings[warning]
            if not self._came_settled(other, village, now)
        )

    def _came_settled(self, warning, village, now):
        """Such a warning need not be sent, and then replaces nothing that is still on its way."""
        came_first = self.incident[warning][: self.incident[warning].index(warning)]
        return any(self.may_end(said, warning, village, now) for said in came_first)

    # Stand-downs

    def may_be_ended(self, warning, village, now):
        return any(self.may_end(said, warning, village, now) for said in self.incident[warning])

    def may_end(self, said, warning, village, now):
        """Gives the kinds of stand-down that a follow-up may be taken to prove against one warning."""
        if not self.may_follow(said, warning):
            return set()
        beside = [other for other in self._warnings[said] if self.plain_bulletin(said, other)]
        for other in beside:
            if now < other.expires and (
                village in other.inside or not all(p.where.placed for p in other.warnings)
            ):
                return set()
        margin = village not in warning.inside or any(village in p.where.by_margin for p in warning.warnings)
        if said.type == "Cancel":
            since = [w for w in self._warnings[said] if w is warning or self.may_follow(w, warning)]
            return {"cancel"} if self._cancels(said, village, margin, since) else set()
        events = {part.event for other in self.incident[said] for part in other.warnings}
        kinds = {"all_clear"} if self._clears(said, village, margin, events) else set()
        leaves_out = (
            said in beside and village not in said.inside and all(p.where.placed for p in said.warnings)
        )
        if leaves_out and not self._graver_for_nobody(said, beside):
            kinds.add("uncovered")
        return kinds

    def surely_ends(self, said, warning, village):
        """Gives the kind of stand-down that a follow-up plainly proves against one warning, if any."""
        bulletin = self.bulletin(said)
        if not self.surely_follows(said, warning) or any(
            self.may_cover(other, village) for other in bulletin
        ):
            return None
        areas = [part.where for other in self._warnings[said] for part in other.warnings]
        margin = all(village in where.by_margin for where in areas if village in where.inside)
        if said.type == "Cancel":
            whole = len(self._warnings[said]) == 1 and self._cancels(said, village, margin, [warning])
            return "cancel" if whole or self._cancels(said, village, margin, []) else None
        events = [
            {part.event for part in other.warnings} for other in self._warnings[said] if other is not said
        ]
        shared = set.intersection(*events) if events and all(len(each) == 1 for each in events) else set()
        if self._clears(said, village, margin, shared) and (said in self.warnings or not said.warnings):
            return "all_clear"
        covers_somebody = any(self._peopled_at(name) < self.arrived[said] for name in said.inside)
        in_time = self._both_came(said, warning) < said.expires
        return "uncovered" if covers_somebody and in_time and warning in self.ancestors(said) else None

    def may_cancel_news(self, said, village):
        """Says whether a Cancel may be for a village whatever it was told, though that was no warning."""
        return said.type == "Cancel" and self._cancels(said, village, True, self._warnings[said])

    def cancels_joined(self, said, village, now):
        """Says whether a Cancel repeats one incident or bulletin part, when the rest has ended."""
        own = [warning for warning in self._warnings[said] if self.may_warn(warning, village)]
        joined = [
            other
            for other in self._warnings[said]
            if not any(other.roots <= one.roots for one in own)
            or any(other is not one and self.one_bulletin(other, one) for one in own)
        ]
        ended = any(self.may_be_ended(warning, village, now) for warning in own)
        return ended and said.type == "Cancel" and self._cancels(said, village, False, joined)

    @staticmethod
    def _cancels(said, village, margin, warnings):
        pieces = frozenset().union(*(part.where.pieces for part in said.parts))
        if not pieces or any(part.where.holds(village, margin) for part in said.parts):
            return True
        areas = (frozenset().union(*(part.where.pieces for part in w.warnings)) for w in warnings)
        return any(area and area <= pieces for area in areas)

    @staticmethod
    def _clears(said, village, margin, events):
        return any(
            part.kind in _ALL_CLEARS
            and (part.kind != "over" or part.event in events)
            and (part.where.holds(village, margin) or not part.where.pieces)
            for part in said.parts
        )

    def _graver_for_nobody(self, said, beside):
        def gravest(messages):
            return max(
                (SEVERITIES.index(part.severity) for one in messages for part in one.warnings), default=9
            )

        earlier = [other for other in self._warnings[said] if other not in beside]
        nobody = not any(name in self._peopled for other in beside for name in other.inside)
        return nobody and gravest([said]) > gravest(earlier)
