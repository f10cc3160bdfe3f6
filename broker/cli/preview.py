"""`tocsin preview`."""

from dataclasses import asdict
from itertools import groupby
from pathlib import Path
from textwrap import indent
from typing import Annotated

import typer

from broker.cli.common import JsonFlag, print_json, read_alert_file, say, settings_of


def preview(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(metavar="ALERT", help="A CAP alert.")],
    as_json: JsonFlag = False,
) -> None:
    """Show what each channel would say in each language. Nothing is sent."""
    from broker.estimates.preview import preview as preview_alert

    settings = settings_of(context)
    previews = preview_alert(settings, *read_alert_file(file))
    if as_json:
        print_json([asdict(one) for one in previews])
        return
    for (channel, adapter, area, withheld), same in groupby(
        previews, lambda one: (one.channel, one.adapter, one.area, one.withheld)
    ):
        say(f"== {channel} ({adapter}){f', for {area}' if area else ''}")
        if withheld:
            say(f"   Not sent: {withheld}.\n")
            continue
        for one in same:
            size = f"{len(one.text)} characters, {one.parts} part{'s' * (one.parts != 1)}"
            say(f"-- {one.language}: {size if one.seconds is None else f'about {one.seconds:.0f} s'}")
            say(indent(one.text, "   ") + "\n")
