"""An SMSC's command statuses (SMPP 3.4, 5.1.3), in words and as outcomes."""

from enum import IntEnum

from broker.channel import Outcome

_BUSY_SECONDS = 1.0  # operators count their limits by the second


class Status(IntEnum):
    OK = 0x00
    INVALID_MESSAGE_LENGTH = 0x01
    INVALID_COMMAND_LENGTH = 0x02
    UNKNOWN_COMMAND = 0x03
    NOT_BOUND = 0x04
    ALREADY_BOUND = 0x05
    SYSTEM_ERROR = 0x08
    INVALID_SOURCE_ADDRESS = 0x0A
    INVALID_DESTINATION_ADDRESS = 0x0B
    BIND_FAILED = 0x0D
    WRONG_PASSWORD = 0x0E
    UNKNOWN_SYSTEM_ID = 0x0F
    QUEUE_FULL = 0x14
    SUBMIT_FAILED = 0x45
    INVALID_SOURCE_TON = 0x48
    INVALID_SOURCE_NPI = 0x49
    INVALID_SYSTEM_TYPE = 0x53
    THROTTLED = 0x58
    INVALID_VALIDITY_PERIOD = 0x62
    TEMPORARY_FAULT = 0x64
    PERMANENT_FAULT = 0x65
    MESSAGE_REJECTED = 0x66


BUSY = (Status.THROTTLED, Status.QUEUE_FULL)
BAD_CREDENTIALS = (Status.WRONG_PASSWORD, Status.UNKNOWN_SYSTEM_ID, Status.INVALID_SYSTEM_TYPE)
_FINAL = (Status.INVALID_MESSAGE_LENGTH, Status.INVALID_DESTINATION_ADDRESS, Status.MESSAGE_REJECTED)
_WORDS = {status.value: status.name.lower().replace("_", " ") for status in Status}


def describe(status: int) -> str:
    return f"{_WORDS.get(status, 'error')} (0x{status:02X})"


def outcome_of(status: int) -> Outcome:
    """For a submit that was not taken. A fault that someone could mend, such as no credit, is not final."""
    detail = f"the SMSC answered: {describe(status)}"
    if status in _FINAL:
        return Outcome.refused(detail)
    if status in BUSY:
        return Outcome.try_again(detail, after=_BUSY_SECONDS)
    return Outcome.try_again(detail, route_down=status == Status.NOT_BOUND)
