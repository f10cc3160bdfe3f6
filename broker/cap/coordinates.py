"""Gets the numbers out of a polygon's or a circle's text, however it is punctuated."""

import re

import numpy as np

from broker.cap.rings import Points

_DIGITS = b"0123456789.+-eE"
_PUNCTUATION = str.maketrans(dict.fromkeys("()[]{};\"'", " ") | {"\u2212": "-", "°": ""})
_NUMBER = r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?"
_CIRCLE = re.compile(rf"({_NUMBER}),({_NUMBER})\s+({_NUMBER})", re.ASCII)
_LOOSE_CIRCLE = re.compile(rf"({_NUMBER})[\s,]++({_NUMBER})[\s,]++({_NUMBER})(?: ?km)?", re.ASCII | re.I)


def polygon_numbers(text: str) -> tuple[Points, bool]:
    """A row for each pair, and whether the text was as CAP asks. Raises `ValueError`."""
    proper = _is_pairs(text) or _is_pairs(text := " ".join(text.split()))
    numbers = text.replace(",", " ").split(" ") if proper else _loose_pairs(text)
    return np.array(numbers, dtype=np.float64).reshape(-1, 2), proper


def circle_numbers(text: str) -> tuple[float, float, float, bool]:
    """The centre, the radius, and whether the text was as CAP asks. Raises `ValueError`."""
    proper = _CIRCLE.fullmatch(text)
    match = proper or _LOOSE_CIRCLE.fullmatch(text.translate(_PUNCTUATION).strip(" ,"))
    if match is None:
        raise ValueError(text)
    return float(match[1]), float(match[2]), float(match[3]), proper is not None


def _is_pairs(text: str) -> bool:
    between = text.encode().translate(None, _DIGITS)
    return between == b", " * (len(between) // 2) + b"," and ", " not in text and text[-1] != ","


def _loose_pairs(text: str) -> list[str]:
    """Only where the pairing is beyond doubt: a wrong one would warn the wrong place."""
    text = " ".join(text.translate(_PUNCTUATION).split())
    if text.encode().translate(None, _DIGITS + b", "):
        raise ValueError(text)
    words = [word.split(",") for word in (word.strip(",") for word in text.split()) if word]
    if words and all(len(word) == 2 for word in words):
        return [number for word in words for number in word]
    if len(words) >= 3 and all(len(word) == 3 and word[2] == words[0][2] for word in words):
        return [number for word in words for number in word[:2]]  # the third is an altitude
    groups = [group.split(",") for group in text.replace(", ", ",").replace(" ,", ",").strip(",").split()]
    sizes = {len(group) for group in groups}
    may_be_decimal_commas = "." not in text and any(len(word) > 1 for word in words)
    in_pairs = sizes <= {2} or (not may_be_decimal_commas and all(size % 2 == 0 for size in sizes))
    # "1 2, 3 4, 5 6": the commas part the pairs, or nothing does.
    if not (in_pairs or "," not in text or all(len(pair.split()) == 2 for pair in text.split(","))):
        raise ValueError(text)
    return [number for group in groups for number in group]
