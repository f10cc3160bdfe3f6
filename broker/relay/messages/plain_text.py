"""Turns an agency's text, with its markup and its wrapped lines, into one line of plain text (rule 12)."""

import html
import re
import unicodedata
from itertools import pairwise

_BLOCKS = (
    "address|article|blockquote|body|br|caption|center|dd|div|dl|dt|footer|h[1-6]|head|header|hr|html|li|"
    "ol|p|pre|section|table|tbody|tfoot|thead|title|tr|ul"
)
_CELLS = "td|th"
_INLINE = (
    "a|abbr|b|big|cite|code|col|colgroup|del|em|font|i|iframe|img|ins|link|mark|meta|nobr|o:p|s|script|"
    "small|span|strike|strong|style|sub|sup|tt|u|wbr"
)


def _tag(names: str) -> str:
    """Matches only HTML's own tags, with real attributes, so that "<a metre or >2 m" stays as written."""
    return rf"</?(?:{names})(?:\s++[\w:-]++\s*+=[^<>]*+|\s*+/?\s*+)>"


_UNSEEN = re.compile(
    r"<!--[^<]*?-->|<!doctype[^<>]*>|<\?xml[^<>]*>|<!\[CDATA\[|\]\]>|<(script|style)\b[^<>]*>[^<]*</\1>", re.I
)
_LINK = re.compile(r"""<a\s[^<>]{0,200}?href=["']?(https?://[^\s"'<>]+)[^<>]{0,200}>([^<>]*)</a>""", re.I)
_BLOCK, _CELL, _OTHER_TAG = (re.compile(_tag(names), re.I) for names in (_BLOCKS, _CELLS, _INLINE))
_ENTITY = re.compile(r"&(?:#\d{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z]\w{1,30});")
_MARKDOWN_LINK = re.compile(r"\[([^\[\]\n]+)\]\((https?://[^\s()\[]+)\)")
_MARKDOWN_BOLD = re.compile(r"\*\*(?=[^\s*])([^*]+)\*\*")
_BULLET = re.compile(r"(?:(?<=\n)|\A)[ \t]*(?:[*•·]|-(?! ?\d)|#{1,6})[ \t]+")
_LABEL = re.compile(r"(?<=[a-z\d)])[ \t\r]{0,9}\n[ \t]{0,40}(?=[A-Z][A-Z ]{1,30}: )")  # such as "STATUS: "
_RULE = re.compile(r"[-=_*~]{4,}|#{3,}|^[ \t]*(?:&&|\$\$)[ \t]*$", re.M)  # && and $$ end teleprinter sections
_PARAGRAPH = re.compile(r"\n[ \t\r]*\n")
_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\u00ad\ufeff]")
_BREAK = "\n\n"
_ITEM = "\x01"  # marks an item of a list, once the text's own control characters are gone


def plain(text: str | None) -> str:
    """Returns the words alone. A paragraph that ended with no stop is given one."""
    if not text:
        return ""
    for _ in range(2):  # Some agencies escape their markup twice.
        text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
    if "<" in text:
        text = _LINK.sub(_link, _UNSEEN.sub("", text))
        text = _OTHER_TAG.sub("", _CELL.sub(" ", _BLOCK.sub(_BREAK, text)))
    text = _MARKDOWN_BOLD.sub(r"\1", _MARKDOWN_LINK.sub(r"\1 (\2)", text))
    text = _LABEL.sub(_BREAK, _RULE.sub(_BREAK, _INVISIBLE.sub("", text)))
    parts = _PARAGRAPH.split(_BULLET.sub(_BREAK + _ITEM, text))
    paragraphs = [words for part in parts if (words := " ".join(part.split())).strip(_ITEM)]
    joined = [paragraph + _joint(paragraph, following) for paragraph, following in pairwise(paragraphs)]
    return unicodedata.normalize("NFC", "".join((*joined, *paragraphs[-1:])).replace(_ITEM, ""))


def _link(link: re.Match[str]) -> str:
    address, words = link.groups()
    return words if words.strip() in address and words.strip() else f"{words} ({address})"


def _joint(paragraph: str, following: str) -> str:
    """Returns what parts two paragraphs on one line. A stop after a web address would become part of it."""
    if unicodedata.category(paragraph[-1])[0] not in "LMN" and paragraph[-1] not in ")%°":
        return " "
    if following.startswith(_ITEM):
        return " - "
    return " " if following[0].islower() or "://" in paragraph.rpartition(" ")[2] else ". "
