"""Reads named fields out of a gateway's answers and callbacks."""

import json
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl

_CHARSETS = {"UTF-16BE": "utf-16-be", "UCS-2": "utf-16-be", "ISO-8859-1": "latin-1", "WINDOWS-1252": "cp1252"}


def read_json(body: bytes) -> Any:
    """None if it is not JSON."""
    with suppress(ValueError, RecursionError):
        return json.loads(body)
    return None


def read_form(encoded: str) -> dict[str, bytes]:
    """Values stay octets, since another field may name their character set."""
    pairs = parse_qsl(encoded, keep_blank_values=True, encoding="latin-1")
    return {name: value.encode("latin-1", "replace") for name, value in pairs}


def find(document: Any, path: str) -> list[Any]:
    """What lies at a path such as `messages.id`. A list on the way stands for each of its items."""
    found = _items(document)
    for step in path.split(".") if path else ():
        found = [item for node in found if isinstance(node, dict) for item in _items(node.get(step))]
    return found


def texts(document: Any, path: str, charset: str = "") -> list[str]:
    found = (
        value.decode(_CHARSETS.get(charset.upper(), "utf-8"), "replace")
        if isinstance(value, bytes)
        else value
        for value in find(document, path)
        if not isinstance(value, dict | list)
    )
    # JSON can spell a NUL or half a surrogate pair, which a database would refuse.
    return [str(value).replace("\0", "").encode(errors="replace").decode() for value in found]


def text(document: Any, path: str | None, charset: str = "") -> str | None:
    return next(iter(texts(document, path, charset)), None) if path else None


def _items(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]
