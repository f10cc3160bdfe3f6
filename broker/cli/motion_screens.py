"""A replay's figures as a table for a terminal."""

from collections.abc import Mapping

from rich.console import Group, RenderableType

from broker.cli.screens import Json, table, text

_MINUTES = (
    ("Lead time, mean", "lead_time", "mean"),
    ("Lead time, least", "lead_time", "min"),
    ("Lead time, MAD", "lead_time", "mad"),
    ("Lead time, IQR", "lead_time", "iqr"),
    ("Departure time, mean", "departure_time", "mean"),
    ("False alarm time, mean", "false_alarm_time", "mean"),
)
_SHARES = (
    ("Probability of detection", "probability_of_detection"),
    ("False alarm ratio", "false_alarm_ratio"),
)


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else form.format(value)


def comparison(results: Mapping[str, Json]) -> RenderableType:
    columns = list(results.values())
    rows = [
        [label, *(_shown(one[measure][figure], "{:.1f} min") for one in columns)]
        for label, measure, figure in _MINUTES
    ]
    rows.append(
        ["Tornado minutes warned", *("{warned} of {total}".format(**one["positions"]) for one in columns)]
    )
    remarks = ["MAD and IQR show how unequal lead time is from place to place: lower is fairer."]
    if issued := results.get("issued"):
        rows.append(["Warnings", *(one["warnings"]["total"] for one in columns)])
        for label, key in _SHARES:
            rows.append([label, *(_shown(one[key], "{:.0%}") for one in columns)])
            remarks.append(f"{label}: {issued['definitions'][key]}.")
    return Group(table(["", *map(str.capitalize, results)], rows), "", *map(text, remarks))
