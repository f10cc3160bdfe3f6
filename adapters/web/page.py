"""The terminal page as one response, so that a weak link cannot bring the page without its script."""

import base64
import hashlib
import html
import json
from functools import cache
from importlib.resources import files
from string import Template
from typing import Any

from aiohttp import web

from broker.channel import Device

PRIVATE = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex",
}
_SCRIPTS = ("alarm.js", "outbox.js", "cards.js", "terminal.js")
_PHRASES = (
    "connected",
    "expired",
    "issued",
    "no_warning",
    "not_sent",
    "offline",
    "plan_started",
    "plan_started_done",
    "received",
    "received_done",
    "sound_blocked",
    "test_sound",
    "warning",
)


def describe(device: Device) -> dict[str, Any]:
    """What a page needs in order to speak to its guardian."""
    phrases = {key: device.phrases[key] for key in _PHRASES}
    return {"community": device.community, "language": device.language, "phrases": phrases}


def page_for(device: Device, *, markup: str = "", style: str = "", script: str = "") -> web.Response:
    """The keywords add to the page, as a station does for its own controls."""
    style, script = _read("page.css") + style, _read(*_SCRIPTS) + script
    text = Template(_read("page.html")).substitute(
        markup=markup,
        style=style,
        script=script,
        language=html.escape(device.language),
        community=html.escape(device.community),
        offline=html.escape(device.phrases["offline"]),
        device=json.dumps(describe(device), ensure_ascii=False).replace("<", "\\u003c"),
    )
    policy = (
        f"default-src 'none'; script-src {_hash(script)}; style-src {_hash(style)}; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    headers = PRIVATE | {"Content-Security-Policy": policy}
    response = web.Response(text=text, content_type="text/html", headers=headers)
    response.enable_compression()
    return response


@cache
def _read(*names: str) -> str:
    return "".join((files("adapters.web") / name).read_text(encoding="utf-8") for name in names)


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
