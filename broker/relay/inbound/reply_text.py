"""Finds the reply codes, and the words for yes and started, in the text of a reply (rule 17)."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from broker.channel.phrases import Phrasebook

_LONGEST_CODE = 6
_SHORT_REPLY = 3  # words
_FIGURE = re.compile(r"\d+(?:[.:/]\d+|,\d{3}(?!\d))+")  # a time, a date or an amount: 10:30, 10.5, 10,000
# The letters in a typical word of each script that puts no space between words.
_UNSPACED = {"CJK": 2, "HIRAGANA": 3, "KATAKANA": 3, "THAI": 5, "LAO": 5, "KHMER": 6, "MYANMAR": 6}


@dataclass(frozen=True)
class Understood:
    """Holds what the text of a reply was found to say."""

    numbers: tuple[int, ...]  # those that stand where a code may
    yes: bool
    started: bool
    says_more: bool  # it has words beyond those of an answer


A_REPORT = Understood((), yes=False, started=False, says_more=True)


def understand(text: str, phrasebook: Phrasebook) -> Understood:
    """Reads a reply, whatever its letter case, spacing, punctuation and script of digits.

    In a longer reply a number is a code only at the start, since "the water is 10 feet deep" answers nothing.
    """
    text = _FIGURE.sub(" figure ", unicodedata.normalize("NFKC", text))
    tokens = _tokens(text)
    if tokens and all(token.isdecimal() and len(token) == 1 for token in tokens):
        tokens = ["".join(tokens)]  # "1 2"
    rest, started = _without([t for t in tokens if not t.isdecimal()], phrasebook.words("started_words"))
    rest, yes = _without(rest, phrasebook.words("yes_words"))
    may_be_codes = tokens if _count_words(text) <= _SHORT_REPLY else tokens[:1]
    codes = tuple(int(token) for token in may_be_codes if token.isdecimal() and len(token) <= _LONGEST_CODE)
    # In a sentence, "started" may be about the flood and not the plan.
    says_more = bool(rest) or len(codes) < sum(map(str.isdecimal, tokens)) or "?" in text
    return Understood(codes, (yes or started) and not says_more, started and not says_more, says_more)


def _plain(text: str) -> str:
    """Puts text in small letters, with a space for everything that is not a letter or a digit."""
    kept = []
    for character in unicodedata.normalize("NFKC", text).casefold():
        category = unicodedata.category(character)
        if category != "Cf":  # joiners vary with the keyboard
            kept.append(character if category[0] in "LM" or category == "Nd" else " ")
    return "".join(kept)


def _tokens(text: str) -> list[str]:
    return re.findall(r"\d+|[^\d ]+", _plain(text))


def _count_words(text: str) -> int:
    count = 0
    for word in _plain(re.sub("['\u2019]", "", text)).split():
        scripts = (unicodedata.name(letter, "").partition(" ")[0] for letter in word)
        count += max(1, math.ceil(sum(1 / _UNSPACED[script] for script in scripts if script in _UNSPACED)))
    return count


def _without(words: list[str], phrases: Iterable[str]) -> tuple[list[str], bool]:
    """Removes the phrases from `words`, and says whether any was there."""
    line = whole = "".join(f"<{word}>" for word in words)
    for phrase in sorted(phrases, key=len, reverse=True):
        line = line.replace("".join(f"<{word}>" for word in _tokens(phrase)), "")
    return re.findall("<(.+?)>", line), line != whole
