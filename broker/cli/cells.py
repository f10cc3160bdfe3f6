"""`tocsin cells`: which cells an alert needs, and whom they would reach."""

import json
from collections.abc import Callable, Iterable
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from broker.cli.common import (
    JsonFlag,
    database_of,
    has_settings,
    note,
    print_json,
    read_alert_file,
    say,
    settings_of,
)
from broker.cli.progress import working
from broker.errors import InputError
from broker.files import writing

if TYPE_CHECKING:
    from broker.cap.model import Alert
    from broker.cli.boundaries import Boundaries
    from broker.geo.cells import Cells
    from broker.geo.cells.warned import Warned

app = typer.Typer(no_args_is_help=True, help="Choose the cells for an alert, and see whom they would reach.")


class Method(StrEnum):
    TOWER = "tower"
    FOOTPRINT = "footprint"


def _option(name: str, metavar: str, about: str) -> Any:
    return typer.Option(name, metavar=metavar, help=about)


_Cells = Annotated[Path, _option("--cells", "FILE", "A table of cells, or GeoJSON.")]
_Alert = Annotated[Path, _option("--alert", "FILE", "A CAP alert.")]
_Boundaries = Annotated[
    Path | None, _option("--boundaries", "FILE", "GeoJSON for geocodes and counties; else the hub's.")
]
_Scheme = Annotated[str | None, _option("--scheme", "NAME", "The boundaries' valueName in alerts; else any.")]
_CodeField = Annotated[
    str | None, _option("--code-field", "FIELD", "The property that holds a boundary's code; else the id.")
]
_Masks = Annotated[
    list[str] | None,
    _option("--mask", "[CARRIER=]FILE", "GeoJSON of where there is signal; may be repeated."),
]
_Range = Annotated[
    float, _option("--range-km", "KM", "The most that a Voronoi or Okumura-Hata cell reaches.")
]
_Encoding = Annotated[str | None, _option("--encoding", "NAME", "The tables' code page, if not Unicode.")]


@app.command()
def select(
    context: typer.Context,
    cells_file: _Cells,
    alert_file: _Alert,
    method: Annotated[
        Method, typer.Option(help="Cells whose tower is in the area, or whose footprint touches it.")
    ] = Method.FOOTPRINT,
    boundaries: _Boundaries = None,
    scheme: _Scheme = None,
    code_field: _CodeField = None,
    masks: _Masks = None,
    range_km: _Range = 35,
    encoding: _Encoding = None,
    as_json: JsonFlag = False,
) -> None:
    """List the cells that would broadcast an alert. Nothing is sent."""
    alert, _ = read_alert_file(alert_file)
    warned = _warned(alert, alert_file, _boundaries(context, boundaries, scheme, code_field))
    cells = _cells(cells_file, masks, range_km, encoding)
    indices = warned.select(cells, method.value)
    chosen = [cells[index] for index in indices]
    for place in warned.places:
        if not len(place.select(cells, method.value)):
            note(f'warning: no cell is chosen by {method} for the area "{place.description}"')
    if as_json:
        details = [
            {"cell_id": one.id, "carrier": one.carrier or None, "lac": one.lac, "ci": one.ci}
            for one in chosen
        ]
        print_json({"cells": cells.ids[indices].tolist(), "method": method, "details": details})
        return
    note(f"{len(chosen):,} of {len(cells):,} cells, by {method}")
    if chosen:
        say(
            "\n".join(f"{cell.id}  {cell.carrier}" if len(cells.carriers) > 1 else cell.id for cell in chosen)
        )


@app.command()
def coverage(
    context: typer.Context,
    cells_file: _Cells,
    population: Annotated[Path, _option("--population", "FILE", "A table of where people live.")],
    alert_file: _Alert,
    shares: Annotated[
        list[str] | None, _option("--share", "CARRIER=SHARE", "One for each carrier; else all are equal.")
    ] = None,
    page: Annotated[Path | None, _option("--map", "FILE", "Write the map as an HTML page.")] = None,
    geojson: Annotated[Path | None, _option("--geojson", "FILE", "Write the map as GeoJSON.")] = None,
    caption: Annotated[str, _option("--caption", "TEXT", "A line for the page, such as its sources.")] = "",
    boundaries: _Boundaries = None,
    scheme: _Scheme = None,
    code_field: _CodeField = None,
    masks: _Masks = None,
    range_km: _Range = 35,
    encoding: _Encoding = None,
    as_json: JsonFlag = False,
) -> None:
    """Estimate who would be warned, missed and over-alerted, by each method. Nothing is sent."""
    from broker.geo.cells.coverage import coverage as estimate
    from broker.geo.cells.map_geojson import map_geojson
    from broker.geo.cells.map_page import map_page
    from broker.geo.cells.people import load_people

    market = _shares(shares or [])
    _check_apart([page, geojson], [cells_file, population, alert_file, boundaries, *_masks(masks).values()])
    alert, _ = read_alert_file(alert_file)
    known = _boundaries(context, boundaries, scheme, code_field)
    warned = _warned(alert, alert_file, known)
    cells = _cells(cells_file, masks, range_km, encoding)
    with working(f"Reading {population.name}"):
        people = load_people(population, encoding=encoding)
    _show_notes(people.notes)
    counties = found.counties(scheme) if (found := known()) else []
    with working("Estimating coverage"):
        result = estimate(cells, people, warned, shares=market, counties=counties)
    if not market and len(cells.carriers) > 1:
        note(f"note: the {len(cells.carriers)} carriers are taken to have equal shares; --share sets them")
    if not result.warned_population:
        note(f"warning: nobody in {population} lives in the area, so there are no rates")
    for name, reach in result.methods.items():
        if not len(reach.cells):
            note(f"warning: no cell is chosen by {name}")
    if page:
        _write(page, map_page(result, alert.infos[0].headline or alert.infos[0].event, caption))
    if geojson:
        _write(geojson, json.dumps(map_geojson(result), ensure_ascii=False))
    if as_json:
        print_json(result.summary())
    else:
        _show(result.summary())


def _boundaries(
    context: typer.Context, file: Path | None, scheme: str | None, code_field: str | None
) -> Callable[[], "Boundaries | None"]:
    """Opened when first needed: an alert with a polygon needs no database."""

    @cache
    def opened() -> "Boundaries | None":
        if not file and not has_settings(context):
            return None
        from broker.cli.boundaries import Boundaries

        if file:
            return Boundaries.of_file(file, scheme, code_field)
        with database_of(settings_of(context)) as database:
            return Boundaries(database)

    return opened


def _warned(alert: "Alert", path: Path, boundaries: Callable[[], "Boundaries | None"]) -> "Warned":
    from broker.geo.cells.warned import Warned

    warned = Warned(alert, lambda code: known.find(code) if (known := boundaries()) else None)
    codes = list(dict.fromkeys(f"{one.name}={one.value}" for place in warned.places for one in place.unfound))
    unfound = f"no boundary is known for {', '.join(codes[:10])}{' and others' * (len(codes) > 10)}"
    if not any(place.region or place.boundaries for place in warned.places):
        cause = f"{unfound}; give them with --boundaries" if codes else "it has no polygon, circle or geocode"
        raise InputError(f"{path}: no cell can be chosen for this alert: {cause}")
    if codes:
        note(f"warning: {path}: {unfound}")
    if any(area.dropped_shapes for info in alert.infos for area in info.areas):
        note(f"warning: {path}: a shape could not be read, so the area may be too small; see tocsin validate")
    return warned


def _cells(path: Path, masks: list[str] | None, range_km: float, encoding: str | None) -> "Cells":
    from broker.geo.cells import load_cells

    with working(f"Making footprints from {path.name}"):
        cells = load_cells(path, range_km=range_km, masks=_masks(masks), encoding=encoding)
    _show_notes(cells.notes)
    return cells


def _masks(given: list[str] | None) -> dict[str, Path]:
    masks = {}
    for one in given or []:
        carrier, file = one.split("=", 1) if "=" in one and not Path(one).exists() else ("", one)
        if carrier in masks:
            raise typer.BadParameter(f"{carrier or 'every carrier'} is given two masks", param_hint="--mask")
        masks[carrier] = Path(file)
    return masks


def _shares(given: list[str]) -> dict[str, float]:
    shares = {}
    for one in given:
        carrier, _, share = (part.strip() for part in one.rpartition("="))
        try:
            value = float(share.removesuffix("%")) / (100 if share.endswith("%") else 1)
        except ValueError:
            value = None
        if value is None or not carrier or carrier in shares:
            raise typer.BadParameter(f'"{one}": name each carrier once, as in North=34', param_hint="--share")
        shares[carrier] = value
    if len({one.rstrip().endswith("%") for one in given}) > 1:
        raise typer.BadParameter("write % after every share, or after none", param_hint="--share")
    return shares


def _check_apart(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise InputError(f"{path}: this file is named twice; writing the map would destroy it")
        taken.add(path.resolve())


def _write(path: Path, text: str) -> None:
    with writing(path):
        path.write_text(text, encoding="utf-8", errors="replace")
    note(f"wrote {path}")


def _show_notes(remarks: Iterable[str]) -> None:
    for remark in remarks:
        note(f"note: {remark}")


def _show(summary: dict[str, Any]) -> None:
    unserved = summary["unserved_population"]
    beyond = f", {unserved:,.0f} of them beyond every cell" if unserved else ""
    say(f"{summary['warned_population']:,.0f} people live in the area{beyond}.\n")
    line = "{:<9} {:>7} {:>11} {:>11} {:>12} {:>7} {:>7} {:>8} {:>8}".format
    say(line("method", "cells", "warned", "missed", "over-alerted", "AFR", "AFR min", "OAR", "OAR max"))
    for name, own in summary["methods"].items():
        counts = (f"{own[key]:,.0f}" for key in ("cells", "warned", "missed", "over_alerted"))
        rates = (own[key] for key in ("afr", "afr_min", "oar", "oar_max"))
        say(line(name, *counts, *("-" if rate is None else f"{rate:.1%}" for rate in rates)))
