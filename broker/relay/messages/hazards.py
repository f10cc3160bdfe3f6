"""Chooses the language in which each hazard is given, and which hazard leads (rule 11)."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from broker.cap.model import Info
from broker.cap.threat import Threat
from broker.languages import best_language, language_of, same_writing


def choose(infos: Sequence[Info], wanted: Sequence[str]) -> list[Info]:
    """Returns each hazard once, in the first wanted language that has it. The gravest leads.

    CAP does not say which `<info>` translates which. Two are taken for translations only if they agree in
    all that is not words. In doubt both are given, since to say a thing twice is better than to drop one.
    """
    chosen = list(infos)
    if len({info.language for info in infos}) > 1:
        alike = defaultdict(list)
        for info in infos:
            alike[_codes(info)].append(info)
        chosen = [info for group in alike.values() for info in _without_translations(group, wanted)]
    languages = [language_of(tag) for tag in wanted]

    def rank(info: Info) -> tuple[Threat, int]:
        language = language_of(info.language)
        return Threat.of(info), -(languages.index(language) if language in languages else len(languages))

    return sorted(chosen, key=rank, reverse=True)


def _codes(info: Info) -> object:
    """Returns all that a translation leaves as it was."""
    # A geocode may itself be translated, so it counts only where there is no shape.
    ground = frozenset(
        part for area in info.areas for part in (*area.polygons, *area.circles) or area.geocodes
    )
    codes = frozenset((*info.categories, *info.response_types, *info.event_codes))
    return Threat.of(info), codes, info.onset, ground


def _without_translations(infos: Sequence[Info], wanted: Sequence[str]) -> list[Info]:
    by_tag: dict[str, list[Info]] = defaultdict(list)
    for info in infos:
        by_tag[info.language.lower()].append(info)
    best = best_language(by_tag, wanted) or next(iter(by_tag))
    given = by_tag.pop(best)
    # "en" and "en-US" are one language, in which other words for the event mean another hazard.
    for tag in [tag for tag in by_tag if same_writing(tag, best)]:
        given += _not_among(by_tag.pop(tag), given)
    # A language with more hazards has one that was not translated, and nothing says which.
    most = max(map(_count, by_tag.values()), default=0)
    if most > _count(given):
        fullest = [tag for tag, own in by_tag.items() if _count(own) == most]
        given += _not_among(by_tag[best_language(fullest, wanted) or fullest[0]], given)
    return given


def _count(infos: Sequence[Info]) -> int:
    return len({(info.event.casefold(), info.instruction) for info in infos})


def _not_among(infos: Sequence[Info], given: Sequence[Info]) -> list[Info]:
    own, known = (Counter(info.event.casefold() for info in each) for each in (infos, given))
    return [info for info in infos if own[info.event.casefold()] > known[info.event.casefold()]]
