"""Spells out or drops the symbols that would take a text out of SMS's GSM 7-bit alphabet (rule 12)."""

import re
import unicodedata
from functools import lru_cache

_SPELT = (
    dict.fromkeys("‘’‚‛′`´ʼ", "'")
    | dict.fromkeys("“”„‟″«»", '"')
    | dict.fromkeys("−•·‧∙●▪■", "-")
    | dict.fromkeys("×✕", "x")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("→⇒➔➜➡", "->")
    | dict.fromkeys("≈∼", "~")
    | dict.fromkeys("ºᵒ", "o")
    | dict.fromkeys("µμ", "u")
    | dict.fromkeys("\x0b\x85\u2028\u2029", "\n")
    | {"\t": " ", "ª": "a", "←": "<-", "↑": " up ", "↓": " down ", "±": "+/-", "≠": "!="}
    | {"≥": ">=", "⩾": ">=", "≧": ">=", "≤": "<=", "⩽": "<=", "≦": "<=", "‰": " per mille"}
    | {"©": "(c)", "®": "", "™": "", "℃": "C", "℉": "F", "₹": "Rs", "¢": "c", "。": ". ", "、": ", "}
)
_BY_CATEGORY = {"Pd": "-", "Pi": '"', "Pf": '"', "Ps": "(", "Pe": ")", "Zs": " ", "Po": " ", "So": " "}
# Spanish and Portuguese texts often have the ordinal mark for a degree.
_DEGREE_OF = re.compile(r"(?:[°˚]|(?<=\d)º) ?(?=[CFNSEWO]\b)")
_DEGREE = re.compile(r" ?[°˚](?=(\w)?)")
_AFTER_A_DIGIT = re.compile(r"(?<=\d)(?:([¼-¾⅐-⅞])|[²³¹⁰⁴-⁹])")
_SPACES = re.compile(r"(?<![^\n]) +| +(?![^\n])| (?= )")


def with_units_spelt(text: str) -> str:
    """Spells the symbols whose meaning depends on what is beside them: 8.5°N, 45°, 1½ and 10³."""
    text = _DEGREE.sub(lambda sign: " deg " if sign[1] else " deg", _DEGREE_OF.sub("", text))
    return _AFTER_A_DIGIT.sub(lambda sign: (" " if sign[1] else "^") + sign[0], text)


def without_spare_spaces(text: str) -> str:
    return _SPACES.sub("", text)


@lru_cache(maxsize=4096)
def spelt(character: str) -> str | None:
    """Returns what stands for a character outside the alphabet, or None for a letter, which must be kept."""
    if character in _SPELT:
        return _SPELT[character]
    category = unicodedata.category(character)
    plain = unicodedata.normalize("NFKC", character).replace("⁄", "/")
    if plain.isascii() and plain.isprintable() and "`" not in plain:  # such as …, ½, ² and full-width forms
        return plain
    if "\ufe00" <= character <= "\ufe0f" or category == "Me":  # These only say how to draw an emoji.
        return ""
    if category[0] in "LMN":
        return None
    if category == "Sc":
        return f" {unicodedata.name(character).removesuffix(' SIGN').lower()} "
    return _BY_CATEGORY.get(category, "")
