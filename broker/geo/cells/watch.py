"""Keeps the cells of a file that its carrier replaces while the hub runs."""

import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from broker.errors import InputError
from broker.geo.cells.load import load_cells
from broker.geo.cells.model import Cells

_USUAL_SHARE_LOST = 0.1
_FEW_CELLS = 10


@dataclass(frozen=True)
class Replacement:
    taken: bool  # otherwise the old cells stay in use, and the operator must hear of it
    sentence: str


class _Stamp(NamedTuple):
    inode: int
    size: int
    modified: int
    changed: int  # also moves when a copy keeps its dates, or permissions are mended
    ends_line: bool


class CellsFile:
    """`cells` is always a whole, sound set. Read it once for each alert: indices belong to one set."""

    def __init__(self, path: Path, load: Callable[[Path], Cells] = load_cells) -> None:
        """Loads the file now, which may take a while. Raises InputError."""
        self._path = path
        self._load = load
        self._lock = threading.Lock()
        self._in_use = self._judged = self._last_seen = self._stamp()
        self.cells = load(path)

    def refresh(self) -> Replacement | None:
        """Call it every few seconds, in a thread. It answers once for each change, and otherwise None.

        A changed file is read only when the next call finds it unchanged, since it may still be growing.
        """
        with self._lock:
            stamp, before = self._stamp(), self._last_seen
            self._last_seen = stamp
            if stamp != before or stamp == self._judged:
                return None
            try:
                cells = self._load(self._path)
                self._check_whole(cells, stamp)
            except InputError as error:
                if self._stamp() != stamp:
                    return None
                self._judged = stamp
                return Replacement(False, f"the last {len(self.cells):,} cells stay in use: {error}")
            if self._stamp() != stamp:
                return None
            self._in_use = self._judged = stamp
            self.cells = cells
            return Replacement(True, f"{self._path} was replaced, and has {len(cells):,} cells")

    def _check_whole(self, new: Cells, stamp: _Stamp | None) -> None:
        """A transfer that broke off can leave a file with no bad row in it."""
        old, lost = self.cells, len(self.cells) - len(new)
        if lost >= 0 and stamp and self._in_use and self._in_use.ends_line and not stamp.ends_line:
            sign = "it stops in the middle of a line"
        elif lost > _USUAL_SHARE_LOST * len(old) and (
            lost > _FEW_CELLS or all(new[index] == old[index] for index in range(len(new)))
        ):
            sign = f"it has only {len(new):,}"
        else:
            return
        raise InputError(f"{self._path} looks half written: {sign}; if it is whole, restart the hub")

    def _stamp(self) -> _Stamp | None:
        try:
            with self._path.open("rb") as file:
                about = os.fstat(file.fileno())
                file.seek(max(about.st_size - 1, 0))
                ends_line = file.read(1) in (b"\n", b"\r")
        except OSError:
            return None
        return _Stamp(about.st_ino, about.st_size, about.st_mtime_ns, about.st_ctime_ns, ends_line)
