"""Turns a message's bytes into UTF-8, whatever they are and whatever they claim to be."""

import codecs
import re

from broker.cap.codes import Findings, RefusalError
from broker.files import marked_encoding
from broker.tables.code_pages import expected_pages, is_damaged_utf8, is_short

_DECLARED = re.compile(rb"""\s*+<\?xml\s[^>]{0,100}?encoding\s*+=\s*+["']([\w.:-]{1,40})["']""")
# Python's codecs that are no character set, and Unicode forms that readable ASCII cannot be.
_IMPOSSIBLE = re.compile(r"utf-16|utf-32|idna|punycode|.*escape|undefined|charmap")
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{4}")
_LANGUAGE = re.compile(rb"language>\s*+([A-Za-z-]{2,20})\s*+<")


def to_utf8(data: bytes, findings: Findings) -> bytes:
    """Without any byte-order mark. The declaration is left as it is, so the parser must ignore it."""
    marked = marked_encoding(data)
    if marked in (None, "utf-8-sig"):
        return _from_ascii_family(data.removeprefix(codecs.BOM_UTF8), findings)
    assert marked is not None
    try:
        document = data.decode(marked).encode()
    except UnicodeError:
        message = f"the message starts as {marked.upper()} but is damaged or cut short"
        raise RefusalError("not-xml", 1, message) from None
    declared = _declared(document)
    if declared and not declared.replace("-", "").startswith((marked[:6].replace("-", ""), "ucs", "unicode")):
        _note(findings, 1, declared, f"it is {marked.upper()}, and was read as that")
    return document


def _from_ascii_family(data: bytes, findings: Findings) -> bytes:
    declared = _declared(data) or "utf-8"
    codec = declared if declared == "utf-8" else _codec(declared)
    try:
        if not (plain := data.isascii()):
            data.decode()
    except UnicodeDecodeError as error:
        bad_line = data.count(b"\n", 0, error.start) + 1
    else:
        if codec == "utf-8":
            return data
        # Text in another encoding is almost never valid UTF-8 by chance.
        if plain and codec and (document := _recode(data, codec)):
            return document
        _note(findings, 1, declared, "it is UTF-8, and was read as that")
        return data
    # What is labelled Latin-1 is often its Windows superset, whose quotes and dashes would be lost.
    for candidate in ("cp1252", codec) if codec == "iso8859-1" else (codec,):
        if candidate and (document := _recode(data, candidate)):
            return document
    text, how = _guess(data)
    _note(findings, bad_line, declared, f"it is not; {how}, so check its letters")
    return text.encode()


def _declared(data: bytes) -> str | None:
    match = _DECLARED.match(data)
    return match[1].decode().lower() if match else None


def _codec(declared: str) -> str | None:
    for name in (declared, declared.replace("windows-", "cp")):
        try:
            codec = codecs.lookup(name).name
        except LookupError:
            continue
        return None if _IMPOSSIBLE.match(codec) else codec.removesuffix("-sig")
    return None


def _recode(data: bytes, codec: str) -> bytes | None:
    try:
        document = data.decode(codec).encode()
    except (UnicodeError, LookupError):
        return None
    return document if document[:5] == data[:5] else None


def _guess(data: bytes) -> tuple[str, str]:
    languages = {tag.decode(): None for tag in _LANGUAGE.findall(data)}
    if is_damaged_utf8(data, languages):
        return data.decode(errors="replace"), "the damaged characters were replaced by \ufffd"
    codec = "cp1252"
    if is_short(data) and (expected := expected_pages(data, languages)):
        codec = expected[0]
    # Western text has its accents one or two at a time, which is too little for statistics.
    elif word := _FOREIGN_WORD.search(data):
        from charset_normalizer import from_bytes

        sample = data[data.rfind(b">", 0, word.start()) + 1 :][:20_000]
        if best := from_bytes(sample[: sample.rfind(b"<") + 1] or sample).best():
            codec = codec if best.encoding.startswith("utf") else best.encoding
    return data.decode(codec, errors="replace"), f"it was read as {codec}, which is a guess"


def _note(findings: Findings, line: int, declared: str, truth: str) -> None:
    findings.add("wrong-encoding", line, f"the message is meant to be {declared.upper()}, but {truth}")
