"""Phone numbers, in the one form in which they are stored and matched: E.164."""

import re
import unicodedata

import phonenumbers
from phonenumbers import ValidationResult

_RUINED = re.compile(r"\d[.,]?\d*e\+?\d+", re.IGNORECASE)
_FAULTS = {
    ValidationResult.TOO_SHORT: "is too short",
    ValidationResult.IS_POSSIBLE_LOCAL_ONLY: "is too short",
    ValidationResult.TOO_LONG: "is too long",
}


def phone_number(text: str, country: str | None) -> str:
    """Reads local and international forms, also with the leading zero or plus lost. Raises ValueError.

    Only the length is checked: a range opened since the library's tables were made must still be warned.
    """
    if _RUINED.fullmatch(text.strip()):
        raise ValueError(
            f'"{text}" is a phone number that a spreadsheet has rounded; '
            "format the column as text and type it again"
        )
    # The library would read letters as keypad digits, so that a typed O became a 6.
    if any(unicodedata.category(character).startswith("L") for character in text):
        raise ValueError(f'"{text}" is not a phone number: it has letters in it')
    try:
        number = phonenumbers.parse(text, country)
    except phonenumbers.NumberParseException:
        hint = "" if country else "; begin it with + and the country code, or set hub.country"
        raise ValueError(f'"{text}" is not a phone number{hint}') from None
    verdict = phonenumbers.is_possible_number_with_reason(number)
    if verdict != ValidationResult.IS_POSSIBLE:
        region = phonenumbers.region_code_for_country_code(number.country_code or 0)
        fault = _FAULTS.get(verdict, "has the wrong length")
        raise ValueError(f'"{text}" {fault} for a phone number in {region}')
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)
