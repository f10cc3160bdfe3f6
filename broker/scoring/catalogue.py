"""The device catalogue: what each model of device can do."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Any

from broker.errors import InputError, suggest
from broker.files import read_toml
from broker.shipped import shipped
from broker.tables.values import quoted

RATINGS = ("language", "full_cap", "media", "two_way", "daily_use", "cost", "power", "weight")
_REQUIRED = ("senses", "acknowledges", *RATINGS)
_KEYS = (*_REQUIRED, "min_bars", "network", "description")


class Sense(StrEnum):
    AUDIBLE = "audible"
    VISUAL = "visual"
    TACTILE = "tactile"


@dataclass(frozen=True)
class Model:
    name: str
    senses: frozenset[Sense]
    acknowledges: bool
    min_bars: float | None  # None for a device that shows no bars
    ratings: Mapping[str, float]
    network: str | None = None  # devices on one network fail together
    description: str = ""  # what it is, for readers who do not know its name


def load_catalogue(path: Path | None = None) -> Mapping[str, Model]:
    """The shipped models, with those of `path` added or put in their place."""
    models = _read(shipped("config/catalogue.toml"))
    return models if path is None else models | _read(path)


def model_named(name: str, catalogue: Mapping[str, Model]) -> Model:
    """In any letter case. Raises ValueError with a sentence for the user."""
    if name in catalogue:
        return catalogue[name]
    for known, model in catalogue.items():
        if known.casefold() == name.casefold():
            return model
    raise ValueError(f"model {quoted(name)} is not in the catalogue; {suggest(name, catalogue)}")


def _read(path: Path) -> dict[str, Model]:
    tables = read_toml(path)
    if problems := [
        f"{path}: {problem}" for name, table in tables.items() for problem in _problems(name, table)
    ]:
        raise InputError(*problems)
    return {
        name: Model(
            name,
            frozenset(map(Sense, table["senses"])),
            table["acknowledges"],
            table.get("min_bars"),
            {rating: float(table[rating]) for rating in RATINGS},
            table.get("network"),
            table.get("description", ""),
        )
        for name, table in tables.items()
    }


def _problems(name: str, table: Any) -> list[str]:
    if not isinstance(table, dict):
        return [f"{name} must be a table such as [MOP]"]
    problems = [f"{name}.{key} is missing" for key in _REQUIRED if key not in table]
    for key, value in table.items():
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if key not in _KEYS:
            problems.append(f"{name}.{key} is not a known key; {suggest(key, _KEYS)}")
        elif key in RATINGS and not (is_number and 0 <= value <= 1):
            problems.append(f"{name}.{key} is {value!r}, but a rating is a number from 0 to 1")
        elif key == "min_bars" and not (is_number and 0 <= value <= 100):
            problems.append(f"{name}.{key} is {value!r}, but must be a number of bars")
        elif key in ("network", "description") and not (isinstance(value, str) and value.strip()):
            problems.append(f"{name}.{key} is {value!r}, but must be words in quotes")
        elif key == "acknowledges" and not isinstance(value, bool):
            problems.append(f"{name}.{key} is {value!r}, but must be true or false")
        elif key == "senses" and not (
            isinstance(value, list) and all(sense in list(Sense) for sense in value)
        ):
            problems.append(f"{name}.{key} is {value!r}, but must be a list from {', '.join(Sense)}")
    return problems
