"""Finds adapters by entry point, so that a third party's is no different from ours."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from broker.channel.adapter import Adapter
from broker.errors import InputError, suggest


@cache
def _entry_points() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="tocsin.adapters")}


def adapter_names() -> list[str]:
    return sorted(_entry_points())


def find_adapter(name: str) -> type[Adapter[Any]]:
    entry = _entry_points().get(name)
    if entry is None:
        raise InputError(f'there is no adapter "{name}"; {suggest(name, adapter_names())}')
    try:
        adapter: type[Adapter[Any]] = entry.load()
    except ImportError as error:
        cure = f"; in Tocsin's checkout, run: pip install '.[{entry.extras[0]}]'" if entry.extras else ""
        raise InputError(f'the adapter "{name}" cannot be loaded: {error}{cure}') from None
    return adapter
