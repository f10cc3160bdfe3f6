"""The lists that CAP packs into one element: `addresses`, `incidents` and `references`."""

import re
from datetime import UTC

from broker.cap.model import Reference
from broker.cap.times import parse_time

# Section 3.2.1 bars these from an identifier and a sender, so that references can be split.
BARRED_FROM_KEYS = re.compile(r"[\s,<&]")

_NAME = re.compile(r'"([^"]*)"|([^\s"]+)')
_BETWEEN = re.compile(r"^(?: ?,|;| ; )? *")  # a sender may itself begin with a semicolon
_REFERENCE_END = re.compile(r", ?(\d{4}-\d\d-\d\d[Tt ]\d[^\s,;]*)(?=[ ,;]|$)")


def split_names(text: str) -> tuple[str, ...]:
    """Names are split by white space; one that holds spaces is in double quotes."""
    names = (quoted.strip() or bare for quoted, bare in _NAME.findall(text))
    return tuple(name for name in names if name)


def split_references(text: str, own_sender: str) -> tuple[list[Reference], list[str], bool]:
    """The references, the pieces that are not references, and whether the former were well written.

    Each is found by the time that ends it, so that stray spaces and commas do not lose a Cancel.
    """
    *pieces, rest = _REFERENCE_END.split(" ".join(text.split()))
    references: list[Reference] = []
    unreadable: list[str] = []
    tidy = True
    for head, written in zip(pieces[::2], pieces[1::2], strict=True):
        names = _BETWEEN.sub("", head) if references or unreadable else head
        if names.startswith(own_sender + ","):
            sender, identifier = own_sender, names[len(own_sender) + 1 :].strip()
        else:
            before, _, identifier = names.rpartition(",")
            junk, _, sender = before.strip().rpartition(" ")
            identifier = identifier.strip()
            if junk:
                unreadable.append(junk)
                head = head.partition(junk)[2]
        sent, proper = parse_time(written)
        if not (sender and identifier and sent):
            unreadable.append(f"{names},{written}")
            continue
        if not proper or head.lstrip() != f"{sender},{identifier}":
            tidy = False
        references.append(Reference(sender, identifier, sent if sent.tzinfo else sent.replace(tzinfo=UTC)))
    if rest := rest.strip(" ,;"):
        unreadable.append(rest)
    return references, unreadable, tidy
