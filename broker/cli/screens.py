"""The API's answers as tables for a terminal."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from broker.cli.common import printable
from broker.durations import format_duration

Json = Mapping[str, Any]

# In the order in which an operator needs them.
_STATES = {
    "unanswered": ("NO ANSWER", "bold red"),
    "ally_on_the_way": ("ally on the way", "yellow"),
    "waiting": ("waiting", "yellow"),
    "acknowledged": ("acknowledged", "green"),
    "activated": ("plan started", "bold green"),
    "suspended": ("drill suspended", ""),
    "no_answer_needed": ("no answer needed", ""),
}
_KINDS = {"unreached": "never reached"}
_ATTENTION_SHOWN = 8


def console() -> Console:
    """Output that is piped or saved is not squeezed into 80 columns."""
    screen = Console(highlight=False)
    return screen if screen.is_terminal else Console(highlight=False, width=200)


def text(value: object, style: str = "") -> Text:
    """Never read as markup."""
    return Text(printable("" if value is None else str(value)), style)


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> Table:
    made = Table(*headers, box=None, pad_edge=False)
    for row in rows:
        made.add_row(*(cell if isinstance(cell, Text) else text(cell) for cell in row))
    return made


def _local(time: str) -> str:
    return datetime.fromisoformat(time).astimezone().strftime("%Y-%m-%d %H:%M:%S %Z")


def alert_status(alert: Json, most: int | None = None) -> RenderableType:
    """The communities that have not answered come first, and only `most` are listed."""
    received = datetime.fromisoformat(alert["received_at"])

    def after(time: str | None) -> str:
        return (
            f"after {format_duration(max(datetime.fromisoformat(time), received) - received)}" if time else ""
        )

    communities = sorted(alert["communities"], key=lambda c: list(_STATES).index(c["state"]))
    answered = sum(bool(c["acknowledged_at"]) for c in communities)
    kind = "DRILL" if alert["status"] == "Exercise" else alert["status"]
    parts: list[RenderableType] = [
        text(f"{kind} {alert['msg_type']}: {alert['event'] or alert['identifier']} ({alert['id']})", "bold"),
        text(
            f"{alert['state'].replace('_', ' ').capitalize()}. Received {_local(alert['received_at'])}. "
            f"{answered} of {len(communities)} communities have acknowledged."
        ),
    ]
    if communities:
        rows = (
            (
                c["name"] + (" (perhaps covered)" if c.get("perhaps_covered") else ""),
                text(*_STATES[c["state"]]),
                after(c["acknowledged_at"]),
                after(c["activated_at"]),
                _paths(c),
            )
            for c in communities[:most]
        )
        parts += ["", table(("Community", "State", "Acknowledged", "Plan started", "Deliveries"), rows)]
    if most is not None and len(communities) > most:
        rest = Counter(_STATES[c["state"]][0] for c in communities[most:])
        parts.append(text("... and " + ", ".join(f"{count} {state}" for state, count in rest.items())))
    if kept := sum(bool(c.get("kept_in_doubt")) for c in communities):
        where = f"{kept} communit{'y' if kept == 1 else 'ies'}"
        said = (
            f"A later alert may have ended this warning in {where}. It stands until you end it on the board."
        )
        parts += ["", text(said, "bold yellow")]
    return Group(*parts, *_attention(alert["attention"]))


def _paths(community: Json) -> str:
    return "; ".join(
        f"{channel} " + ", ".join(state if n == 1 else f"{n} {state}" for state, n in states.items())
        for channel, states in community["deliveries"].items()
    )


def _attention(events: Sequence[Json]) -> list[RenderableType]:
    rows = [
        (_local(e["at"]), _KINDS.get(e["kind"], e["kind"]), e["community"], e["detail"])
        for e in events[:_ATTENTION_SHOWN]
    ]
    return (
        ["", text("For the operator", "bold red"), table(("When", "What", "Where", ""), rows)] if rows else []
    )


def overview(alerts: Sequence[Json], attention: Sequence[Json]) -> RenderableType:
    rows = [
        (a["id"], _local(a["received_at"]), a["status"], a["msg_type"], a["event"], a["state"])
        for a in alerts
    ]
    listed = (
        table(("Id", "Received", "Status", "Type", "Event", "State"), rows)
        if rows
        else text("No alerts yet.")
    )
    return Group(listed, *_attention(attention))


def channel_scores(scores: Json) -> RenderableType:
    def figure(value: float | None) -> str:
        return "-" if value is None else f"{value:.2f}"

    rows = [(c["channel"], c["n"], figure(c["R"]), figure(c["G"])) for c in scores["channels"]]
    headers = ("Channel", "Devices", "Reliability R", "Effectiveness G")
    return Group(table(headers, rows), *(text(note, "dim") for note in scores["notes"]))
