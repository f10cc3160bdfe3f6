"""Language tags (RFC 5646) and how they match."""

import re
import unicodedata
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache, lru_cache, partial

_TAG = re.compile(r"([a-z]{2,3})((?:-[a-z0-9]{2,8})*)")
# Two-letter codes that name the same language as another code.
_REPLACED = {"in": "id", "iw": "he", "ji": "yi", "jw": "jv", "mo": "ro", "nb": "no", "sh": "sr", "tl": "fil"}


def primary(tag: str) -> str:
    """`si` of `si-LK`."""
    return tag.replace("_", "-").partition("-")[0].lower()


@lru_cache(maxsize=1024)
def language_of(tag: str) -> str:
    """Returns the usual code of a tag's language: `si` for `sin` and `si-LK`, and `fil` for `tl`."""
    code = primary(tag)
    if len(code) != 3:  # which spares most hubs from loading the locale data while an alert waits
        return _REPLACED.get(code, code)
    from babel.core import get_global

    usual = primary(get_global("language_aliases").get(code, code))
    return _REPLACED.get(usual, usual)


def same_writing(one: str, other: str) -> bool:
    """Says whether two tags mean one language in one script, as `zh-Hant` and `zh-TW` do."""
    return (
        language_of(one) == language_of(other) and _script_and_region(one)[0] == _script_and_region(other)[0]
    )


def best_language(offered: Iterable[str], wanted: Iterable[str]) -> str | None:
    """Returns the offered tag that serves the earliest wanted one.

    That is the same tag, else the same language in the same script, else the same language.
    """
    tags = list(offered)
    for want in wanted:
        related = [tag for tag in tags if language_of(tag) == language_of(want)]
        if len(related) > 1:
            return max(related, key=partial(_likeness, want))
        if related:
            return related[0]
    return None


def _likeness(want: str, tag: str) -> tuple[bool, ...]:
    (script, region), (own_script, own_region) = _script_and_region(want), _script_and_region(tag)
    return tag.lower() == want.lower(), script == own_script, region == own_region


@lru_cache(maxsize=1024)
def _script_and_region(tag: str) -> tuple[str, str]:
    """Returns the script that a tag gives or implies, and the region that it gives."""
    from babel.core import get_global

    language, subtags = language_of(tag), [_cased(one) for one in tag.replace("_", "-").split("-")[1:3]]
    region = next((one for one in subtags if len(one) == 2 or one.isdecimal()), "")
    likely = get_global("likely_subtags")
    implied = likely.get(f"{language}_{region}", likely.get(language, "")).split("_")
    return next((one for one in (*subtags, *implied) if len(one) == 4 and one.isalpha()), ""), region


def language_tag(text: str) -> str:
    """Reads `si`, `si_lk`, `sin`, and a language's name in English or in itself. Raises ValueError."""
    from babel.core import get_global

    written = _fold(text)
    names = _english_names()
    if written not in names and (tag := _TAG.fullmatch(written.replace("_", "-"))):
        language, subtags = tag[1], tag[2].split("-")[1:]
        shorter = get_global("language_aliases").get(language, "")
        language = shorter if len(language) == 3 and len(shorter) == 2 else language
        # Thousands of small languages have a three-letter code that the locale data does not list.
        if len(language) == 3 or language in names.values():
            return "-".join([language, *map(_cased, subtags)])
    if found := names.get(written) or _own_names().get(written):
        return found
    nearest = get_close_matches(written, names, n=1, cutoff=0.7)
    hint = f'did you mean "{nearest[0].title()}"?' if nearest else 'write one tag or name, such as "en"'
    raise ValueError(f'"{text}" is not a language; {hint}')


def _cased(subtag: str) -> str:
    """Regions are in capitals and scripts begin with one (RFC 5646, 2.1.1)."""
    return {2: subtag.upper(), 4: subtag.title()}.get(len(subtag), subtag)


def _fold(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip().casefold())


@cache
def _english_names() -> dict[str, str]:
    from babel import Locale

    # "Ga" is a language's name, but as a cell it is far likelier to be the tag of Irish.
    names = Locale("en").languages.items()
    return {_fold(name): code.replace("_", "-") for code, name in names if len(name) > 2}


@cache
def _own_names() -> dict[str, str]:
    """Loads every language's data, so it is asked last."""
    from babel import Locale, localedata

    codes = sorted(code for code in localedata.locale_identifiers() if "_" not in code)
    return {_fold(name): code for code in codes if (name := Locale(code).languages.get(code))}
