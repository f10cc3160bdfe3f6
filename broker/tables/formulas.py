"""Keeps a spreadsheet from running a cell as a formula, and undoes that on the way back in."""

import re

# Text that already begins with the guarding apostrophe gets another, so that it too comes back unchanged.
_NEEDS_GUARD = re.compile(r"'*\s*[=+\-@]|'+\d")
_GUARDED = re.compile(r"'+(\s*[=+\-@]|\d)")
_TEXT_FORMULA = re.compile(r'="([^"]*)"')


def guarded(cell: str) -> str:
    return f"'{cell}" if _NEEDS_GUARD.match(cell) else cell


def unguarded(cell: str) -> str:
    """Also reads the two ways in which people keep a leading zero: `'077` and `="077"`."""
    if _GUARDED.match(cell):
        return cell[1:]
    formula = _TEXT_FORMULA.fullmatch(cell)
    return formula[1].strip() if formula else cell
