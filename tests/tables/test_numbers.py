import pytest

from broker.tables.numbers import Number
from broker.tables.positions import LATITUDE, LONGITUDE, swaps

COAST = [(6.03, 80.22), (5.95, 80.55), (8.58, 81.23), (9.66, 80.02)]


@pytest.mark.parametrize(
    "cell", ["123400", "123,400", "1,23,400", "123 400", "123\u202f400", "123'400.00", "෧23400"]
)
def test_a_whole_number_may_be_grouped(cell):
    value = Number(whole=True)(cell)
    assert (value, type(value)) == (123_400, int)


@pytest.mark.parametrize("cell", ["nan", "inf", "1e999", "1_000", "1,2,3", "12 people", "1.5", "1,000"])
def test_what_is_not_plainly_a_whole_number_is_refused(cell):
    with pytest.raises(ValueError, match=cell):
        Number(whole=True)(cell)


@pytest.mark.parametrize(("cell", "degrees"), [("80,125", 80.125), ("W 86.5", -86.5), ("-86° 30'", -86.5)])
def test_degrees_are_read_in_their_usual_forms(cell, degrees):
    assert LONGITUDE.parse(cell) == degrees


@pytest.mark.parametrize(
    ("cell", "said"), [("80.2 E", "swapped"), ("6° 75'", "60 or more"), ("-6 S", "not a")]
)
def test_contradictory_degrees_are_refused(cell, said):
    with pytest.raises(ValueError, match=said):
        LATITUDE.parse(cell)


def test_swapped_positions_are_found_one_by_one_or_all_together():
    assert [(swap.index, swap.certain) for swap in swaps([*COAST, (80.1, 6.2)])] == [(4, True)]
    assert [swap.index for swap in swaps([position[::-1] for position in COAST])] == [0, 1, 2, 3]
    kerala = [(9.9, 76.2), (76.5, 8.9), (8.5, 76.9), (11.2, 75.8)]
    assert [(swap.index, swap.certain) for swap in swaps(kerala)] == [(1, True)]


def test_a_distant_place_is_not_refused_as_swapped():
    assert list(swaps([*COAST, (32.4, -86.5), (-17.8, 179.9), (64.1, -21.9)])) == []
    turkey = [(41.3, 36.3), (41.0, 37.9), (41.6, 35.9), (37.5, 42.4)]
    assert [(swap.index, swap.certain) for swap in swaps(turkey)] == [(3, False)]
