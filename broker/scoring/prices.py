"""Reads a table of prices: a row a model, all in one currency."""

from collections.abc import Mapping
from pathlib import Path

from broker.scoring.catalogue import Model, model_named
from broker.tables.columns import Column
from broker.tables.numbers import Number
from broker.tables.reader import open_table
from broker.tables.totals import is_total_label
from broker.tables.values import short_text

MOST_MONEY = 1e15
_MODEL = Column("model", short_text, ("device model",), required=True)
_PRICE = Column("price", Number(0, MOST_MONEY), ("cost",), required=True)


def read_prices(path: Path, catalogue: Mapping[str, Model]) -> dict[str, float]:
    prices: dict[str, float] = {}
    with open_table(path, (_MODEL, _PRICE)) as table:
        for row in table:
            try:
                name = model_named(row[_MODEL], catalogue).name
            except ValueError as error:
                if not is_total_label(row[_MODEL]):
                    table.refuse(row.number, str(error))
                continue
            if prices.setdefault(name, row[_PRICE]) != row[_PRICE]:
                table.refuse(row.number, f"{name} already has another price; keep one")
    return prices
