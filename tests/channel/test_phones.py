import pytest

from broker.channel.phones import phone_number


@pytest.mark.parametrize(
    "typed", ["0700000001", "700000001", "94700000001", "+94 70 000-0001", "0094700000001"]
)
def test_a_number_is_read_however_it_was_typed(typed):
    assert phone_number(typed, "LK") == "+94700000001"


@pytest.mark.parametrize(
    ("typed", "country", "cause"),
    [
        ("07712", "LK", "too short for a phone number in LK"),
        ("9.47E+10", "LK", "spreadsheet"),
        ("07O0000001", "LK", "letters"),
        ("0700000001", None, "hub.country"),
    ],
)
def test_a_bad_number_is_refused_with_its_cause(typed, country, cause):
    with pytest.raises(ValueError, match=cause):
        phone_number(typed, country)
