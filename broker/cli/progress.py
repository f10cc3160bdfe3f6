"""Shows a person at a terminal that long work is going on."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from broker.cli.common import printable
from broker.tables.watching import watching


@contextmanager
def working(doing: str) -> Iterator[None]:
    """One line on standard error, with the time taken and the rows read, that is wiped at the end."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    doing = printable(doing)
    with Progress(
        SpinnerColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as line:
        task = line.add_task(doing)
        with watching(lambda rows: line.update(task, description=f"{doing}: {rows:,} rows read")):
            yield
