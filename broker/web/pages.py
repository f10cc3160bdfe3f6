"""Renders pages, with everything escaped and nothing allowed in from elsewhere."""

from typing import Any

from aiohttp import web

from broker.html_templates import templates_in

_TEMPLATES = templates_in("broker.web")
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'unsafe-inline'; form-action 'self'; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Robots-Tag": "noindex",
}


def page(template: str, **values: Any) -> web.Response:
    text = _TEMPLATES.get_template(template).render(values)
    return web.Response(text=text, content_type="text/html", headers=_HEADERS)


def console_policy(tiles: str | None) -> dict[str, str]:
    """Headers for the console: no inline script or style, and nothing from elsewhere but map tiles."""
    images = "/".join(tiles.split("/")[:3]) if tiles else ""
    policy = (
        f"default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data: {images}; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    )
    return {"Content-Security-Policy": policy, "Referrer-Policy": "strict-origin"}
