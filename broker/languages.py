"""Language tags (RFC 5646) and how they match."""

from collections.abc import Iterable


def primary(tag: str) -> str:
    """`si` of `si-LK`."""
    return tag.replace("_", "-").partition("-")[0].lower()


def best_language(offered: Iterable[str], wanted: Iterable[str]) -> str | None:
    """The offered tag that serves the earliest wanted one: the same tag, else the same language."""
    tags = list(offered)
    for want in wanted:
        related = [tag for tag in tags if primary(tag) == primary(want)]
        if related:
            return next((tag for tag in related if tag.lower() == want.lower()), related[0])
    return None
