"""`tocsin sources`."""

import typer

from broker.cli.common import JsonFlag, database_of, note, print_json, settings_of


def sources(context: typer.Context, as_json: JsonFlag = False) -> None:
    """Show the health of feeds and other sources, as the hub last found it."""
    from broker.cli import screens
    from broker.sources.clock_check import detail_of
    from broker.store.sources.sources import listed

    settings = settings_of(context)
    with database_of(settings) as database, database.reading() as connection:
        known = {row.name: row for row in listed(connection)}
    rows = []
    for name, source in settings.sources.items():
        row = known.get(name)
        heard = row.heard_at.isoformat(timespec="seconds") if row and row.heard_at else None
        healthy, detail = (row.healthy, detail_of(row)) if row else (None, "the hub has not run with it yet")
        rows.append((name, source.kind, source.action, healthy, heard, detail))
    if as_json:
        keys = ("name", "kind", "action", "healthy", "heard_at", "detail")
        print_json([dict(zip(keys, one, strict=True)) for one in rows])
    elif rows:
        words = {True: "yes", False: "NO", None: ""}
        shown = [(*one[:3], words[one[3]], one[4] or "never", one[5]) for one in rows]
        screens.console().print(
            screens.table(("Source", "Kind", "Action", "Healthy", "Last heard", "Detail"), shown)
        )
    else:
        note("The settings have no [sources.NAME].")
