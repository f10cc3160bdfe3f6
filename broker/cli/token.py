"""`tocsin token`."""

from typing import Annotated

import typer

from broker.cli.common import JsonFlag, database_of, local_actor, note, print_json, settings_of
from broker.clock import Clock
from broker.roles import Role

app = typer.Typer(help="Make, list and revoke API tokens.", no_args_is_help=True)

Name = Annotated[str, typer.Argument(metavar="NAME", help="Who or what uses it, as the event log will say.")]


@app.command()
def create(
    context: typer.Context,
    name: Name,
    role: Annotated[Role, typer.Option(case_sensitive=False, help="What it may do.")],
    senders: Annotated[
        list[str] | None,
        typer.Option("--sender", metavar="NAME", help="A CAP sender that it is bound to; may be repeated."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Make a token and print its secret, once."""
    from broker.store.issuing import tokens

    with database_of(settings_of(context)) as database, database.writing() as connection:
        secret = tokens.create(connection, name, role, Clock().now(), local_actor(), senders or ())
    if as_json:
        print_json({"name": name, "role": role, "senders": senders or [], "token": secret})
    else:
        print(secret)


@app.command("list")
def list_tokens(context: typer.Context, as_json: JsonFlag = False) -> None:
    """List tokens by name, with their roles and senders."""
    from broker.cli import screens
    from broker.store.issuing import tokens

    with database_of(settings_of(context)) as database, database.reading() as connection:
        rows = [
            (name, role, senders.split(), at.isoformat(timespec="seconds"))
            for name, role, senders, at in tokens.listed(connection)
        ]
    if as_json:
        print_json([dict(zip(("name", "role", "senders", "created_at"), row, strict=True)) for row in rows])
    else:
        shown = [(name, role, " ".join(senders) or "any", at) for name, role, senders, at in rows]
        screens.console().print(screens.table(("Name", "Role", "Senders", "Created"), shown))


@app.command()
def revoke(context: typer.Context, name: Name) -> None:
    """Stop a token from working, at once."""
    from broker.store.issuing import tokens

    with database_of(settings_of(context)) as database, database.writing() as connection:
        tokens.revoke(connection, name, Clock().now(), local_actor())
    note(f'The token "{name}" no longer works.')
