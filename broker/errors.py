"""The error that users see in place of a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches

SHOWN_PROBLEMS = 20


class InputError(Exception):
    """Something a user gave cannot be used. Each problem says what, where, and what to do."""

    def __init__(self, *problems: str) -> None:
        self.problems = problems
        lines = list(problems[:SHOWN_PROBLEMS])
        if len(problems) > SHOWN_PROBLEMS:
            lines.append(f"... and {len(problems) - SHOWN_PROBLEMS} more")
        super().__init__("\n".join(lines))


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a sentence about an unknown `word`: the nearest known one, or else all of them."""
    choices = sorted(known)
    if nearest := get_close_matches(word, choices, n=1, cutoff=0.5):
        return f'did you mean "{nearest[0]}"?'
    return f"the known ones are {', '.join(choices)}" if choices else "none is defined"
