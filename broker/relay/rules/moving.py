"""Decides what one step of a moving warning means for each community: only changes reach people (rule 9)."""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass

from broker.cap.model import Status
from broker.cap.threat import Threat
from broker.channel import Purpose
from broker.relay.rules.facts import AlertFacts
from broker.relay.rules.verdicts import Verdict, Verdicts


@dataclass(frozen=True)
class Standing:
    """Holds how the communities stand in relation to the threat and its warning, as a step begins."""

    priorities: Mapping[int, int]  # of the warning that stands for each
    warned: Set[int]  # those too whose warning has run out with no word to them
    passed: Set[int]  # the threat has been seen to go past them
    left: Set[int]  # the warning has left them, and nobody has seen the threat pass
    let_go: Set[int]  # they have had its end, and the threat is not coming back
    under_real: Set[int]  # a real warning of another incident stands for them
    under_other: Set[int]  # that, or another warning of this one's status


class MovingVerdicts:
    """Gives the verdicts of one decision or step."""

    def __init__(self, facts: AlertFacts) -> None:
        self.facts = facts
        self.alert = facts.alert
        self._verdicts = Verdicts(facts)

    def highest(self, covering: Iterable[int]) -> Verdict | None:
        """Returns the gravest band among these `<info>`s, in all its languages."""
        threats = {n: Threat.of(self.alert.infos[n]) for n in self.facts.warnings.intersection(covering)}
        top = {n for n, threat in threats.items() if threat == max(threats.values())}
        return self._verdicts.warning(top) if top else None

    def all_clear(self) -> Verdict | None:
        """Says what a place is told when the threat has been seen to pass it."""
        clearing = [n for n, info in enumerate(self.alert.infos) if info.is_all_clear]
        return self._verdicts.verdict(Purpose.ALL_CLEAR, clearing) if clearing else None

    def ended(self) -> Verdict:
        """Says what a place is told when the warning has left it and nobody has seen the threat pass."""
        return self._verdicts.verdict(Purpose.UNCOVERED)

    def waiting(self, standing: Standing) -> Set[int]:
        """Returns the communities that the threat has passed, but that may not have the all-clear yet."""
        return standing.passed & standing.under_other if self.all_clear() else standing.passed

    def decide(
        self, bands: Mapping[int, Verdict], standing: Standing, *, is_last: bool
    ) -> dict[int, Verdict]:
        """Decides for the communities in each of the `bands`, and for those that the warning has left.

        It warns those that are new to it, whose band has risen, or to which the threat has come back.
        """
        decided = {
            community: verdict
            for community, verdict in bands.items()
            if community not in standing.let_go and verdict.priority > standing.priorities.get(community, -1)
        }
        waiting = self.waiting(standing)
        decided |= dict.fromkeys(
            {*standing.left, *(waiting & standing.warned if is_last else ())}, self.ended()
        )
        if clear := self.all_clear():
            decided |= dict.fromkeys(standing.passed - waiting, clear)
        if self.alert.status is not Status.ACTUAL:  # not a word of a drill where a real warning is in force
            return {n: verdict for n, verdict in decided.items() if n not in standing.under_real}
        return decided
