"""Puts each problem beside the field of a form that it is about."""

import re
from collections.abc import Collection

from broker.errors import InputError


def by_field(error: InputError, fields: Collection[str], otherwise: str) -> dict[str, str]:
    """The checks begin a sentence with the name of what is wrong. Any other goes to `otherwise`."""
    found: dict[str, list[str]] = {}
    for problem in error.problems:
        first = re.split(r"\W", problem, maxsplit=1)[0]
        sentence = problem.removeprefix(f"{first}: ").replace(first, first.replace("_", " "), 1)
        found.setdefault(first if first in fields else otherwise, []).append(as_sentence(sentence))
    return {name: " ".join(sentences) for name, sentences in found.items()}


def as_sentence(words: str) -> str:
    return words[:1].upper() + words[1:] + ("" if words.endswith((".", "?")) else ".")
