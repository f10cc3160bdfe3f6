"""Logging to standard error: readable at a terminal, JSON otherwise, and never a secret or a whole number."""

import logging
import re
import sys
from collections.abc import MutableMapping
from typing import Any

import structlog

_MASKS = (
    # Phone numbers keep their last three digits, which is enough to tell guardians apart.
    (
        re.compile(r"(?<![\w.:-])(?:\+\d(?:[ -]?\d){3,11}|0\d(?:[ -]?\d){4,9}|\d{6,12})(\d{3})(?![\w:-])"),
        r"***\1",
    ),
    (re.compile(r"(tocsin_|local_)[\w-]{30,}"), r"\1***"),
    (re.compile(r"(Bearer |Basic )\S+"), r"\1***"),
    # A URL's password, path or query may be a private link or a gateway's credential.
    (re.compile(r"(\w+://)(?:[^/\s@]*@)?([^/\s?'\"]+)[^\s'\"]*"), r"\1\2"),
    (re.compile(r"(?<![\w/])(/(?:a|c|sign-in)/)[^\s'\"]+"), r"\1***"),
)


def mask(text: str) -> str:
    for pattern, replacement in _MASKS:
        text = pattern.sub(replacement, text)
    return text


def _masked(logger: object, method: str, entry: MutableMapping[str, Any]) -> MutableMapping[str, Any]:
    for key, value in entry.items():
        if key not in ("id", "alert", "delivery") and not isinstance(value, int | float | None):
            entry[key] = mask(str(value))
    return entry


def configure_logging(level: int = logging.INFO) -> None:
    """Libraries' records pass through the same masks as ours."""
    renderer: structlog.typing.Processor
    if sys.stderr.isatty():
        renderer = structlog.dev.ConsoleRenderer(
            repr_native_str=True, exception_formatter=structlog.dev.plain_traceback
        )
    else:
        renderer = structlog.processors.JSONRenderer(ensure_ascii=False)
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            processors=[
                structlog.stdlib.add_log_level,
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                structlog.processors.format_exc_info,
                _masked,
                structlog.processors.TimeStamper(fmt="iso"),
                renderer,
            ]
        )
    )
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    for package in ("broker", "adapters", "field"):
        logging.getLogger(package).setLevel(level)
    structlog.configure(
        processors=[structlog.stdlib.filter_by_level, structlog.stdlib.ProcessorFormatter.wrap_for_formatter],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.stdlib.BoundLogger,
    )
