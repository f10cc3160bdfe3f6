"""Ranks the Windows code pages in which some bytes may have been saved."""

import re
from collections.abc import Iterable

from broker.languages import primary

_WESTERN = "cp1252"
_LANGUAGES = {
    "cp1250": "bs cs hr hu pl ro sk sl sq",
    "cp1251": "be bg kk ky mk mn ru sr tg uk",
    "cp1253": "el",
    "cp1254": "az tr",
    "cp1255": "he",
    "cp1256": "ar fa ur",
    "cp1257": "et lt lv",
    "cp1258": "vi",
    "cp874": "th",
    "cp932": "ja",
    "cp949": "ko",
    "cp950": "zh-tw zh-hk zh-mo zh-hant",
    "gbk": "zh",
}
_PAGE_OF = {tag: page for page, tags in _LANGUAGES.items() for tag in tags.split()}
_TWO_BYTE_PAGES = {"cp932", "cp949", "cp950", "gbk"}
_ENOUGH_FOR_STATISTICS = 200  # bytes outside ASCII
# What other scripts turn into when read as Western: runs of accented letters, or signs inside words.
_NOT_WESTERN = re.compile(
    r"[À-ÿ]{3}|[^\x00-\x7f\xa0]{4}|[^\W\d][£¥³¹¼¾¿Ÿ]|[£¥³¹¼¾Ÿ][^\W\d]|[\ufffd÷¤¦¨¬¯¸]|ƒ.ƒ"
)
# What Western text turns into when read as another script: its letters amid Latin ones.
_MIXED_WORD = re.compile(r"[A-Za-z][\u0370-\u1dff\u3040-\uffdf]|[\u0370-\u1dff\u3040-\uffdf][a-z]")
# Kana and the everyday kanji begin with bytes that the other code pages hardly use.
_JAPANESE = re.compile(rb"(?:[\x00-\x7f]|[\x81-\x83\x88-\x98][\x40-\xfc])*+")


def ranked_pages(sample: bytes, languages: Iterable[str]) -> list[str]:
    """The likeliest first. `languages` are those in which the text is expected to be."""
    from charset_normalizer import from_bytes

    matches = from_bytes(sample, cp_isolation=[_WESTERN, *_LANGUAGES], threshold=1.0)
    pages = [match.encoding for match in matches]
    if _looks_western(sample):
        pages.insert(0, _WESTERN)
    elif _JAPANESE.fullmatch(sample):
        pages.insert(0, "cp932")
    expected = expected_pages(sample, languages)
    if not is_short(sample):
        sound = {page for match in matches if match.chaos < 0.1 for page in match.could_be_from_charset}
        expected = [page for page in expected if page in sound]
    return expected + pages


def is_damaged_utf8(sample: bytes, languages: Iterable[str]) -> bool:
    """Any code page would garble such text all through."""
    text = sample.decode("utf-8", "replace")
    broken = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - broken
    # A short word in two-byte characters is often half valid as UTF-8 by chance.
    if sound <= 2 * broken and _TWO_BYTE_PAGES.intersection(expected_pages(sample, languages)):
        return False
    return sound >= broken


def is_short(sample: bytes) -> bool:
    """A few names are too little for statistics."""
    return len(sample) - len(sample.decode("ascii", "ignore")) < _ENOUGH_FOR_STATISTICS


def expected_pages(sample: bytes, languages: Iterable[str]) -> list[str]:
    """The code pages of these languages in which the sample can be read. Western ones need no such help."""
    tags = ("-".join(tag.lower().replace("_", "-").split("-")[:2]) for tag in languages)
    pages = dict.fromkeys(_PAGE_OF.get(tag) or _PAGE_OF.get(primary(tag)) for tag in tags)
    return [page for page in pages if page and _reads_in(sample, page)]


def _reads_in(sample: bytes, page: str) -> bool:
    text = sample.decode(page, "replace")
    return "\ufffd" not in text and not (_MIXED_WORD.search(text) and _looks_western(sample))


def _looks_western(sample: bytes) -> bool:
    return not _NOT_WESTERN.search(sample.decode(_WESTERN, "replace"))
