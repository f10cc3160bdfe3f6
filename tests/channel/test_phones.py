import phonenumbers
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


@pytest.mark.parametrize(
    "between", [" / ", "/", ",", ", ", ";", " or ", " and ", " & ", "|", "\n", " ", " - ", "،"]
)
@pytest.mark.parametrize(
    ("country", "first", "second"),
    [
        ("LK", "077 1234567", "071 7654321"),
        ("LK", "771234567", "717654321"),
        ("LK", "+94771234567", "+94717654321"),
        ("LK", "(077) 123-4567", "(071) 765-4321"),
        ("DE", "030 123456", "040 654321"),
        ("AT", "01 51234", "01 54321"),
        ("ID", "0812345678", "0217654321"),
    ],
)
def test_two_numbers_are_never_read_as_one(country, first, second, between):
    with pytest.raises(ValueError, match="more than one phone number"):
        phone_number(first + between + second, country)


@pytest.mark.parametrize(
    ("text", "country"),
    [("0771234567/8", "LK"), ("0771234567,68", "LK"), ("0812345678/79", "ID"), ("0771234567 #12", "LK")],
)
def test_the_last_digits_of_a_second_number_are_neither_joined_nor_dropped(text, country):
    with pytest.raises(ValueError, match=r"more than one|a second number"):
        phone_number(text, country)


@pytest.mark.parametrize(
    ("text", "country", "number"),
    [
        ("030/1234567", "DE", "+49301234567"),
        ("033203/12345", "DE", "+493320312345"),
        ("+49 (0)171 / 123 45 67", "DE", "+491711234567"),
        ("077/1234567", "LK", "+94771234567"),
        ("0812 3456 78901", "ID", "+62812345678901"),
    ],
)
def test_a_slash_or_a_space_within_one_number_does_not_make_it_two(text, country, number):
    assert phone_number(text, country) == number


def test_the_example_numbers_of_every_country_are_each_read_as_one():
    forms = phonenumbers.PhoneNumberFormat
    for country in phonenumbers.SUPPORTED_REGIONS:
        for kind in (phonenumbers.PhoneNumberType.MOBILE, phonenumbers.PhoneNumberType.FIXED_LINE):
            if number := phonenumbers.example_number_for_type(country, kind):
                written = phonenumbers.format_number(number, forms.INTERNATIONAL)
                assert phone_number(written, country) == phonenumbers.format_number(number, forms.E164)
