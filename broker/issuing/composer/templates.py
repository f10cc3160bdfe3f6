"""Reads the templates that an alert is composed from: those that ship, and the hub's own."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, StringConstraints

from broker.cap.model import Category, Certainty, Info, NamedValue, ResponseType, Severity, Urgency
from broker.channel.settings import Duration, Section
from broker.checking import checked
from broker.errors import InputError
from broker.files import read_toml
from broker.settings import Language
from broker.shipped import shipped

USUAL_LIFE = timedelta(hours=6)


def writable(text: str) -> str:
    """Returns the text if an alert can carry it, and otherwise raises ValueError."""
    if any((c < " " and c not in "\t\n\r") or c in "\ufffe\uffff" for c in text):
        raise ValueError("it holds a control character, which an alert cannot carry")
    return text


_Words = Annotated[str, StringConstraints(strip_whitespace=True), AfterValidator(writable)]
_Needed = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1), AfterValidator(writable)]


class Text(Section):
    event: _Needed
    instruction: _Needed
    headline: _Words = ""
    description: _Words = ""
    machine_written: bool = False


class Template(Section):
    title: _Needed
    order: int = 100
    category: Category
    response: ResponseType | None = None
    urgency: Urgency
    severity: Severity
    certainty: Certainty
    lasts: Duration = USUAL_LIFE
    event_codes: dict[_Needed, _Needed] = Field(default_factory=dict)
    text: dict[Language, Text] = Field(min_length=1)

    @property
    def infos(self) -> list[Info]:
        return [
            Info(
                language=language,
                categories=(self.category,),
                event=text.event,
                response_types=(self.response,) if self.response else (),
                urgency=self.urgency,
                severity=self.severity,
                certainty=self.certainty,
                event_codes=tuple(NamedValue(*code) for code in self.event_codes.items()),
                headline=text.headline or None,
                description=text.description or None,
                instruction=text.instruction,
            )
            for language, text in self.text.items()
        ]


def load_templates(own: Path | None) -> dict[str, Template]:
    """Loads the templates by file name, in the order shown, or raises InputError.

    The hub's own replace those of the same name.
    """
    templates = {}
    problems: list[str] = []
    for path in (*_files(shipped("config/templates")), *(_files(own) if own else ())):
        try:
            templates[path.stem.lower()] = _read(path)
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return dict(sorted(templates.items(), key=lambda named: (named[1].order, named[1].title)))


def _files(folder: Path) -> list[Path]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(
            f"console.templates: {folder} cannot be read as a folder: {error.strerror}"
        ) from None
    # Editors and macOS leave hidden files beside the real ones.
    return [path for path in paths if path.suffix.lower() == ".toml" and not path.name.startswith(".")]


def _read(path: Path) -> Template:
    table = read_toml(path)
    try:
        template = checked(Template, table, path.parent)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    if template.urgency is Urgency.PAST and template.response is not ResponseType.ALL_CLEAR:
        raise InputError(f'{path}: urgency "Past" ends a warning, so it needs response = "AllClear"')
    return template
