"""Fills the placeholders of a request template, encoding each value for its place."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote

from yarl import URL

PLACEHOLDERS = ("username", "password", "source", "to", "to_digits", "text", "alphabet", "id", "receipt_url")

_PLACEHOLDER = re.compile(r"\{(\w+)\}")


def placeholders(template: Any) -> set[str]:
    return {name for text in _strings(template) for name in _PLACEHOLDER.findall(text)}


def fill(template: Any, values: Mapping[str, str]) -> Any:
    """Of the same shape. In one pass, so that a value is never read as a placeholder."""
    if isinstance(template, dict):
        return {key: fill(item, values) for key, item in template.items()}
    if isinstance(template, list):
        return [fill(item, values) for item in template]
    if isinstance(template, str):
        return _PLACEHOLDER.sub(lambda found: values.get(found[1], found[0]), template)
    return template


def fill_url(template: str, values: Mapping[str, str]) -> URL:
    escaped = {name: quote(value, safe="") for name, value in values.items()}
    return URL(quote(fill(template, escaped), safe="%/:?&=@+,;[]!$'()*"), encoded=True)


def fill_headers(template: dict[str, str], values: Mapping[str, str]) -> dict[str, str]:
    """A header can hold neither a line break nor Sinhala, so the text is percent-encoded."""
    headers: dict[str, str] = fill(template, {**values, "text": quote(values.get("text", ""), safe="")})
    return headers


def _strings(template: Any) -> Iterator[str]:
    if isinstance(template, str):
        yield template
    elif isinstance(template, dict | list):
        for item in template.values() if isinstance(template, dict) else template:
            yield from _strings(item)
