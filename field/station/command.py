"""`tocsin station`. Every run of `tocsin` imports this, so the rest is imported inside the commands."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperGroup

from broker.cli.common import SETTINGS_FILE, note, say, settings_of
from broker.errors import InputError

if TYPE_CHECKING:
    from field.station.settings import StationSettings

STATION_FILE = Path("station.toml")


class _RunsByDefault(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        named = args and args[0] in (*self.commands, "--help")
        return super().parse_args(ctx, args if named else ["run", *args])


app = typer.Typer(
    cls=_RunsByDefault, help="Run a village station: tocsin station [FILE]. On the hub, provision one."
)


@app.command()
def run(
    context: typer.Context,
    file: Annotated[Path | None, typer.Argument(help="Its settings; else --config, or station.toml.")] = None,
) -> None:
    """Run the station until Ctrl-C or SIGTERM. The word "run" may be left out."""
    import asyncio

    from broker.logs import configure_logging
    from field.station.settings import load_station

    beside = (path for path in (STATION_FILE, Path(SETTINGS_FILE)) if path.exists())
    path = file or context.find_root().obj or next(beside, None)
    if path is None:
        raise InputError(
            f"there is no {STATION_FILE} here; name one, or make one on the hub with: "
            "tocsin station provision NAME"
        )
    settings = load_station(path)
    configure_logging()
    asyncio.run(_run(settings))


async def _run(settings: "StationSettings") -> None:
    from broker.clock import Clock
    from broker.hub import stop_signal
    from field.station.running import running_station

    stop = stop_signal()
    async with running_station(settings, Clock()) as (station, link):
        if not station.siren.real.switch:
            note("No siren is set under [siren], so only the page will sound.")
        say(f"The station of {settings.station.community} is running. Its page: {link}")
        await stop.wait()


@app.command()
def provision(
    context: typer.Context,
    names: Annotated[list[str], typer.Argument(help="A community, or its station's roster addresses.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")] = STATION_FILE,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    modbus: Annotated[str | None, typer.Option(help="The siren's coil, as HOST:PORT/UNIT/COIL.")] = None,
    listen: Annotated[str | None, typer.Option(help="HOST:PORT of the station's page.")] = None,
    satellite: Annotated[str | None, typer.Option(help="HOST:PORT at which satellite packets come.")] = None,
    mqtt_host: Annotated[str | None, typer.Option(help="The broker, as the village reaches it.")] = None,
    mqtt_username: Annotated[str | None, typer.Option(help="The station's own account there.")] = None,
    mqtt_password: Annotated[str | None, typer.Option(help="Its password, env:NAME or file:PATH.")] = None,
) -> None:
    """On the hub: write a station's whole settings file from the roster."""
    from field.station.provision import station_table, write_station

    given = {
        "station": {"listen": listen},
        "satellite": {"listen": satellite},
        "mqtt": {"host": mqtt_host, "username": mqtt_username, "password": mqtt_password},
        "siren": {"modbus": modbus},
    }
    table, notes = station_table(settings_of(context), names, given)
    write_station(output, table, replace=force)
    for line in notes:
        note(line)
    say(f"Wrote {output} for {table['station']['community']}, as {', '.join(table['secrets'])}.")
    say(f"It holds secrets. Copy it to the station, and there run: tocsin station {output.name}")
