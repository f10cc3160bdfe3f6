"""A mobile network's cells: their footprints, which of them an alert needs, and whom they reach."""

from broker.geo.cells.load import load_cells
from broker.geo.cells.model import Cell, Cells, Method
from broker.geo.cells.watch import CellsFile, Replacement

__all__ = ["Cell", "Cells", "CellsFile", "Method", "Replacement", "load_cells"]
