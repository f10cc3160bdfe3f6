"""Decides which warnings want an answer, and when a follow-up needs a new one (rule 16)."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from broker.cap.model import Info, ResponseType, Severity, Status
from broker.cap.threat import Threat
from broker.languages import primary

# A parameter of the hub's own Updates. With "yes" or "no", the operator overrules `is_new_advice`.
ASK_AGAIN = "askAgain"

_ASKS_FOR_NOTHING = {ResponseType.NONE, ResponseType.MONITOR}


class Advice(NamedTuple):
    """Holds what one `<info>` tells people, whatever its letter case and spacing."""

    language: str
    event: str
    responses: frozenset[ResponseType]
    instruction: str
    threat: Threat

    @classmethod
    def of(cls, info: Info) -> "Advice":
        event, instruction = (
            " ".join((text or "").casefold().split()) for text in (info.event, info.instruction)
        )
        return cls(
            primary(info.language), event, frozenset(info.response_types), instruction, Threat.of(info)
        )


def advice_in(infos: Iterable[Info]) -> frozenset[Advice]:
    return frozenset(map(Advice.of, infos))


def wants_answer(status: Status, infos: Iterable[Info]) -> bool:
    """Says whether a warning wants an answer. All do but a real, Minor one that asks for nothing."""
    return status is not Status.ACTUAL or any(
        info.severity is not Severity.MINOR or not _ASKS_FOR_NOTHING.issuperset(info.response_types)
        for info in infos
    )


def is_graver(new: Collection[Advice], old: Collection[Advice]) -> bool:
    """Says whether the highest severity or the highest priority has risen."""
    return bool(new and old) and any(
        max(map(measure, new)) > max(map(measure, old))
        for measure in (lambda one: one.threat.severity, lambda one: one.threat.weight)
    )


def own_events(warned: Collection[Advice], reports: Iterable[Info], *, all_of_them: bool) -> set[str]:
    """Returns the events by whose name these `Past` reports may end a warning (rule 9).

    A warning may hold several hazards, and the earthquake's being over does not end the tsunami. So the
    reports must leave out no hazard that is as severe as their own, or with `all_of_them` none at all.
    """
    reported = {Advice.of(info).event for info in reports}
    named = [one for one in warned if one.event in reported]
    left_out = [
        one.threat.severity
        for one in warned
        if one.event not in reported
        and not any(one.language != own.language and one.threat == own.threat for own in named)
    ]
    if all_of_them and left_out:
        return set()
    return {one.event for one in named if one.threat.severity > max(left_out, default=-1)}


def is_new_advice(new: Collection[Advice], old: Collection[Advice]) -> bool:
    """Says whether a warning tells people anything that an answer to the old one does not cover.

    A translation that is added beside unchanged advice is not new.
    """
    shared = {one.language for one in new} & {one.language for one in old}
    return not shared or not all(
        any(_repeats(one, before, words=one.language in shared) for before in old) for one in new
    )


def _repeats(new: Advice, old: Advice, *, words: bool) -> bool:
    if is_graver([new], [old]) or new.responses != old.responses:
        return False
    if not words:
        return True
    same_instruction = new.instruction == old.instruction or not new.threat.reaches(
        Severity.SEVERE, None, None
    )
    return (new.language, new.event) == (old.language, old.event) and same_instruction


def operators_choice(infos: Sequence[Info]) -> bool | None:
    """Returns whether the operator chose to ask again, or None if the choice was left to the hub."""
    chosen = (one.value for info in infos for one in info.parameters if one.name == ASK_AGAIN)
    return {"yes": True, "no": False}.get(next(chosen, ""))
