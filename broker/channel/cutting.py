"""Cuts a text at a sentence, a word or a letter, in any script."""

import re
import unicodedata

CUT = "..."  # three stops rather than an ellipsis, which would force an SMS out of GSM 7-bit

_JOINER = "\u200d"
_SENTENCE_END = re.compile(r"""(?:(?<!\.)\.|[!?।॥؟۔።။។])["'”’»)]*(?=\s)|[。！？][」』）]?""")
# "St. Mary's", "MT. HOOD", "U.S. Route", "Mrs. Silva" and the "1." of a list end no sentence.
_ABBREVIATION = re.compile(r"(?:(?<!\S)(?:[A-Z][a-z]{2}|[A-Z][A-Za-z]?|\d)|[^\s\d]\.[^\s.]{1,2})\Z")
_LONGEST_ABBREVIATION = 4


def sentence_ends(text: str) -> list[int]:
    """Returns the length of the text's first sentence, of its first two, and so on up to the whole.

    A doubtful stop is not taken for an end, since half a sentence may say the wrong thing.
    """
    ends = []
    for stop in _SENTENCE_END.finditer(text):
        following = text[stop.end() + 1 : stop.end() + 2]
        before = max(0, stop.start() - _LONGEST_ABBREVIATION)
        doubtful = (
            following.islower() or following.isdigit() or _ABBREVIATION.search(text, before, stop.start())
        )
        if stop.end() < len(text) and not (stop[0].startswith(".") and doubtful):
            ends.append(stop.end())
    return [*ends, len(text)]


def first_sentence(text: str) -> str:
    return text[: sentence_ends(text)[0]]


def shortened(text: str, length: int) -> str:
    """Keeps at most `length` characters, up to a whole word or else a whole letter, and marks the cut."""
    if len(text) <= length + len(CUT):
        return text
    # In a script with few spaces, the last one may be far back.
    if (space := text.rfind(" ", max(1, length - 30), length + 1)) > 0:
        return text[:space].rstrip(".,;:- ") + CUT
    while length > 1 and (
        unicodedata.category(text[length]).startswith("M") or _JOINER in text[length - 1 : length + 1]
    ):
        length -= 1
    return text[:length] + CUT
