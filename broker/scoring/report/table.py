"""The result as one table, whose `level` column says what each row is about."""

import io
from collections.abc import Iterator
from typing import Any

from broker.scoring.effectiveness import PARTS
from broker.scoring.report.data import Json, as_json
from broker.scoring.result import Result
from broker.tables.writer import Value, write_table

HEADER = (
    *("level", "community", "place", "model", "channel", "network", "device", "population", "outcome"),
    *("received", "minutes", "acknowledged", "signal_bars", "n", "unobserved"),
    *("Rc", "Re", "R", "R_low", "R_high", "G", "G_low", "G_high", "backup_R", "merit"),
    *("alerting", "cap_compliance", *PARTS),
    *("why", "single_point_of_failure", "advice", "gain", "price", "spent", "sources", "simulated"),
)
_LEVELS = {
    "combinations": "combination",
    "channels": "channel",
    "models": "model",
    "communities": "community",
    "devices": "device",
    "spending": "purchase",
}


def as_csv(result: Result) -> str:
    """Encode it as `utf-8-sig` for a spreadsheet."""
    stream = io.StringIO()
    write_table(stream, HEADER, rows(result))
    return stream.getvalue()


def rows(result: Result) -> Iterator[list[Value]]:
    data = as_json(result)
    places = {community.key: community.place for community in result.drill.communities}
    for name, level in _LEVELS.items():
        for item in data[name]:
            common = {"level": level, "place": places.get(item.get("key")), "simulated": data["simulated"]}
            cells = _flat(item) | common
            yield [_rounded(cells.get(column)) for column in HEADER]


def _flat(item: Json) -> Json:
    cells: Json = item | item.get("parts", {})
    for score in "RG":
        cells[f"{score}_low"], cells[f"{score}_high"] = item.get(f"{score}_interval") or (None, None)
    if "models" in item:
        cells["model"] = "+".join(item["models"])
    if item.get("add"):
        cells["gain"] = item["add"]["gain"]
    cells["why"] = item.get("why") or item.get("failure")
    cells["sources"] = "; ".join(f"{figure}: {source}" for figure, source in item.get("sources", {}).items())
    return cells


def _rounded(value: Any) -> Any:
    return round(value, 6) if isinstance(value, float) else value
