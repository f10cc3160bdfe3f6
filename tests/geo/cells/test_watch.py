import pytest

from broker.geo.cells import CellsFile, load_cells
from tests.geo.cells.files import table

HEADER = "cell_id,latitude,longitude\n"
ROWS = [f"old{n},7,80.{n}25\n" for n in range(4)]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "cells.csv"
    path.write_text(HEADER + "".join(ROWS))
    return path


def test_a_new_file_is_taken_once_it_has_stopped_changing_and_the_old_serves_meanwhile(path):
    during = []
    file = CellsFile(path, lambda path: (during and during.append(len(file.cells))) or load_cells(path))
    assert file.refresh() is None
    during.append("replaced")
    table(path, "", ("new", 7, 80))
    assert file.refresh() is None
    assert file.refresh().taken
    assert (during, file.cells.ids.tolist()) == (["replaced", 4], ["new"])
    assert file.refresh() is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "cannot be read"),
        ("", "the file is empty"),
        (HEADER, "no rows"),
        (HEADER + "a,97,80\n", "row 2: latitude"),
        (HEADER + "".join(ROWS)[:-2], "in the middle of a line"),
        (HEADER + "".join(ROWS[:2]), "it has only 2"),
    ],
)
def test_a_broken_file_is_reported_once_and_the_old_cells_stay_until_it_is_mended(path, text, cause):
    file = CellsFile(path)
    old = file.cells
    path.unlink()
    if text is not None:
        path.write_text(text)
    (answer,) = filter(None, (file.refresh() for _ in range(4)))
    assert not answer.taken
    assert cause in answer.sentence
    assert file.cells is old
    table(path, "", ("mended", 7, 80))
    assert (file.refresh() or file.refresh()).taken


def test_a_file_that_changes_while_it_is_read_is_not_taken(path):
    def load(path):
        cells = load_cells(path)
        with path.open("a") as stream:
            stream.write(f"more{len(cells)},8,80\n")
        return cells

    file = CellsFile(path, load)
    assert [file.refresh() for _ in range(4)] == [None] * 4
    assert len(file.cells) == 4
