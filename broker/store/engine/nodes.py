"""Lets a hub's processes work together. On SQLite there is only one; see `postgres_nodes` for several."""

import fcntl
import os
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager

import sqlalchemy as sa

from broker.errors import InputError
from broker.store.engine.dialect import is_shared

Work = Callable[[], Awaitable[None]]


class Nodes:
    """Stands for the only node, which does everything and has nobody to tell."""

    alone = True
    writer = "tocsin"  # what the database calls this process while it writes

    def __init__(self) -> None:
        self.on_news: Callable[[str], None] = lambda news: None

    def tell_others(self, news: str) -> None:
        """Sends news to the other nodes.

        It may be lost, since it only hastens what they would find in the database anyway.
        """

    async def lead(self, name: str, work: Work) -> None:
        """Run `work` on one node at a time. It is cancelled if this node loses its place."""
        await work()

    def background(self) -> list[Work]:
        return []


def nodes_of(engine: sa.Engine, url: str) -> Nodes:
    if not is_shared(engine):
        return Nodes()
    from broker.store.engine.postgres_nodes import PostgresNodes

    return PostgresNodes(url)


@contextmanager
def place_as_hub(engine: sa.Engine) -> Iterator[None]:
    """Holds the lock that makes this the only hub on SQLite.

    The lock ends with the process, however that ends.
    """
    if is_shared(engine):
        yield
        return
    descriptor = os.open(f"{engine.url.database}.lock", os.O_CREAT | os.O_RDWR, 0o600)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another hub is already running on {engine.url.database}") from None
        yield
    finally:
        os.close(descriptor)
