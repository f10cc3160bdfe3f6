"""Which cells carry a moving warning, so that each is alerted once, and again only if its band rises."""

from collections.abc import Sequence
from dataclasses import replace

from adapters.cbsp.assignment import CellSelection
from adapters.cbsp.planning import Broadcast, Wanted
from adapters.cbsp.wire import Cells
from broker.channel import Message


def steadied(
    selection: CellSelection, earlier: Sequence[Broadcast], holds: Cells, approached: Cells
) -> CellSelection:
    """A cell keeps the gravest band that it has had for as long as the warning holds there."""
    warnings = [old for old in earlier if old.content.warns]
    on_air = Cells().union(*(old.cells for old in warnings))
    let_go = Cells().union(*(old.heard for old in warnings)) - on_air - approached
    cells: dict[Message, Cells] = {}
    graver = Cells()
    for priority in sorted({message.priority for message in selection.cells}, reverse=True):
        kept = holds & Cells().union(*(old.cells for old in warnings if old.content.priority == priority))
        band = {
            message: (own - let_go | kept) - graver
            for message, own in selection.cells.items()
            if message.priority == priority
        }
        cells |= band
        graver = graver.union(*band.values())
    return replace(selection, cells=cells)


def without_notices(wanted: Wanted) -> Wanted:
    """A cell that the threat has left tells only its sirens: any text would sound its phones again."""
    kept = {one: cells for one, cells in wanted.contents.items() if one.warns or one.is_frame}
    return replace(wanted, contents=kept)
