"""Files that the console hands out."""

import io
from collections.abc import Iterable, Sequence

from aiohttp import web

from broker.tables.writer import Value, write_table


def saved_as(name: str) -> dict[str, str]:
    """The headers of a download."""
    return {
        "Content-Disposition": f'attachment; filename="{name}"',
        "Content-Type": f"{'text/csv' if name.endswith('.csv') else 'application/json'}; charset=utf-8",
        "Cache-Control": "no-store",
        "X-Content-Type-Options": "nosniff",
    }


def download(name: str, body: bytes) -> web.Response:
    return web.Response(body=body, headers=saved_as(name))


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Value]]) -> bytes:
    """With the byte-order mark that Excel needs."""
    stream = io.StringIO()
    write_table(stream, header, rows)
    return stream.getvalue().encode("utf-8-sig", errors="replace")
