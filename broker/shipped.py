"""Finds the files of `schemas/` and `config/`, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_IN_WHEEL = _PACKAGE / "shipped-files"


def shipped(name: str) -> Path:
    """`name` is the path in the repository, such as `config/catalogue.toml`."""
    return (_IN_WHEEL if _IN_WHEEL.is_dir() else _PACKAGE.parent) / name
