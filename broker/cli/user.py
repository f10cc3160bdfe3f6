"""`tocsin user`."""

import sys
from datetime import timedelta
from typing import Annotated

import typer

from broker.cli.common import JsonFlag, database_of, local_actor, note, print_json, settings_of
from broker.clock import Clock
from broker.roles import Role

app = typer.Typer(help="Add and remove the people who sign in to the console.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME", help="What they sign in as.")]

_LINK_LASTS = timedelta(hours=1)


def _new_password() -> str:
    """Hashed. Never taken as an argument, which other users of the machine could see."""
    from broker.issuing.passwords import hash_password

    if sys.stdin.isatty():
        return hash_password(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
    return hash_password(sys.stdin.readline().rstrip("\r\n"))


@app.command()
def create(
    context: typer.Context,
    name: Name,
    role: Annotated[list[Role], typer.Option(case_sensitive=False, help="May be given more than once.")],
    by_link: Annotated[
        bool, typer.Option("--link", help="Print a one-time link, and set no password.")
    ] = False,
) -> None:
    """Add a person. The password is asked for, or read from standard input."""
    from broker.store.issuing import accounts

    settings = settings_of(context)
    password = None if by_link else _new_password()
    with database_of(settings) as database, database.writing() as connection:
        accounts.create(connection, name, role, password, Clock().now(), local_actor())
    if by_link:
        link(context, name)
    else:
        note(f"{name} can sign in at {settings.hub.public_url}/")


@app.command()
def link(context: typer.Context, name: Name) -> None:
    """Print a link that signs a person in once, within an hour."""
    from broker.store.issuing import accounts

    settings = settings_of(context)
    with database_of(settings) as database, database.writing() as connection:
        secret = accounts.new_pass(connection, name, Clock().now(), _LINK_LASTS, is_link=True)
    print(f"{settings.hub.public_url}/sign-in/{secret}")


@app.command()
def password(context: typer.Context, name: Name) -> None:
    """Set a person's password, and sign them out everywhere."""
    from broker.store.issuing import accounts

    settings, hashed = settings_of(context), _new_password()
    with database_of(settings) as database, database.writing() as connection:
        accounts.set_password(connection, name, hashed, Clock().now(), local_actor())


@app.command()
def remove(context: typer.Context, name: Name) -> None:
    """Remove a person, and sign them out."""
    from broker.store.issuing import accounts

    with database_of(settings_of(context)) as database, database.writing() as connection:
        accounts.remove(connection, name, Clock().now(), local_actor())


@app.command("list")
def list_people(context: typer.Context, as_json: JsonFlag = False) -> None:
    """List people and their roles."""
    from broker.cli import screens
    from broker.store.issuing import accounts

    with database_of(settings_of(context)) as database, database.reading() as connection:
        rows = [(row.name, row.roles) for row in accounts.everyone(connection)]
    if as_json:
        print_json([{"name": name, "roles": roles.split()} for name, roles in rows])
    else:
        screens.console().print(screens.table(("Name", "Roles"), rows))
