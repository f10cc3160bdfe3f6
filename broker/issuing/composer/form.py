"""Holds what the operator has typed and picked, and the `<info>`s that it stands for."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime, timedelta

from pydantic import BaseModel

from broker.cap.model import Certainty, Info, ResponseType, Severity, Status, Urgency
from broker.durations import format_duration, parse_duration
from broker.errors import InputError
from broker.issuing.composer.templates import writable

PIECES = ("event", "instruction", "headline", "description")
STATUSES = (Status.EXERCISE, Status.ACTUAL)
# Either of those left out would turn a warning into an all-clear.
CHOICES: dict[str, list[str]] = {
    "severity": list(Severity),
    "urgency": [urgency for urgency in Urgency if urgency is not Urgency.PAST],
    "certainty": list(Certainty),
    "response": ["", *(response for response in ResponseType if response is not ResponseType.ALL_CLEAR)],
}
LONGEST_AREA_NAME = 60
_SHORTEST_LIFE = timedelta(minutes=1)


class Mistakes(InputError):
    def __init__(self, by_field: Mapping[str, str]) -> None:
        super().__init__(*by_field.values())
        self.by_field = by_field


class Form(BaseModel, frozen=True):
    """Holds every field as it was typed, so that a form with a mistake can be shown again."""

    status: str = ""
    texts: dict[str, dict[str, str]]  # by language, then piece
    severity: str
    urgency: str
    certainty: str
    response: str
    lasts: str
    shapes: str = ""  # a polygon or a circle a line, as CAP writes them
    boundaries: tuple[str, ...] = ()  # each `scheme=code`
    communities: tuple[str, ...] = ()  # ids
    kept: tuple[str, ...] = ()  # which of the areas that it started with
    area_names: dict[str, str] = {}  # by language, where the operator typed one in place of the hub's


def text_of(info: Info) -> dict[str, str]:
    return {piece: (getattr(info, piece) or "").strip() for piece in PIECES}


def mistakes_in(form: Form, longest_life: timedelta, *, clears: bool) -> dict[str, str]:
    """Finds the mistakes in a form, by the name of the field. The area is checked as it is built."""
    mistakes = {}
    if form.status not in STATUSES:
        mistakes["status"] = "Choose drill or real."
    written = {language: text for language, text in form.texts.items() if any(text.values())}
    for language, text in (written or dict([next(iter(form.texts.items()))])).items():
        if not text["event"]:
            mistakes[f"event-{language}"] = f"Say what is happening ({language})."
        for piece, words in text.items():
            try:
                writable(words)
            except ValueError as error:
                mistakes[f"{piece}-{language}"] = f"Type the {piece} ({language}) again: {error}."
    for language, name in form.area_names.items():
        try:
            if len(writable(name)) > LONGEST_AREA_NAME:
                raise ValueError(f"a broadcast has room for {LONGEST_AREA_NAME} characters at most")
        except ValueError as error:
            mistakes[f"area-name-{language}"] = f"Type the name of the area ({language}) again: {error}."
    for name, choices in () if clears else CHOICES.items():
        if getattr(form, name) not in choices:
            mistakes[name] = f"Choose the {name} from the list."
    try:
        if not _SHORTEST_LIFE <= parse_duration(form.lasts) <= max(longest_life, _SHORTEST_LIFE):
            mistakes["lasts"] = f"An alert from this hub lasts from 1m to {format_duration(longest_life)}."
    except ValueError:
        mistakes["lasts"] = 'Write how long it lasts like "45m", "6h" or "1h30m".'
    return mistakes


def infos_of(form: Form, starts: Mapping[str, Info], now: datetime) -> list[Info]:
    """Makes the `<info>`s of a form that has no mistakes.

    What the form does not show comes from `starts`, and a language with no text is left out.
    """
    infos = []
    for language, text in form.texts.items():
        if not text["event"]:
            continue
        info = replace(
            starts[language],
            event=text["event"],
            instruction=text["instruction"] or None,
            headline=text["headline"] or None,
            description=text["description"] or None,
            expires=now + timedelta(seconds=round(parse_duration(form.lasts).total_seconds())),
        )
        if info.is_warning:
            chosen = (ResponseType(form.response),) if form.response else ()
            info = replace(
                info,
                severity=Severity(form.severity),
                urgency=Urgency(form.urgency),
                certainty=Certainty(form.certainty),
                response_types=info.response_types if info.response_types[:1] == chosen else chosen,
            )
        infos.append(info)
    return infos
