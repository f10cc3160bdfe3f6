"""The CAP parameter `eventMotionDescription`: TIME...storm...250DEG...19KT...34.65,-102.78."""

import re
from datetime import UTC

from broker.cap.times import format_time, parse_time
from broker.errors import InputError
from broker.geo.motion.vector import KNOT, Motion

NAME = "eventMotionDescription"

_NUMBER = r"[+-]?\d{1,6}(?:\.\d+)?"
_SHOWN = 60


def read_description(text: str) -> Motion:
    """Raises InputError. The bearing in it is where the threat comes from."""
    try:
        return _read(text)
    except InputError as error:
        raise InputError(f"{NAME}: {error}") from None


def describe(motion: Motion) -> str:
    """In whole degrees and knots, as its readers expect."""
    positions = " ".join(f"{north:.4f},{east:.4f}" for north, east in motion.positions)
    bearing, knots = round(motion.heading + 180) % 360, round(motion.speed / KNOT)
    return f"{format_time(motion.time.astimezone(UTC))}...storm...{bearing:03d}DEG...{knots}KT...{positions}"


def _read(text: str) -> Motion:
    parts = [part.strip() for part in text.strip().split("...")]
    if len(parts) < 5:
        raise InputError(f'"{text[:_SHOWN]}" is not like TIME...storm...250DEG...19KT...34.65,-102.78')
    time, _ = parse_time(parts[0])
    if time is None:
        raise InputError(f'"{parts[0][:_SHOWN]}" is not a time such as 2030-01-01T03:00:00-00:00')
    bearing = _measure(parts[2], "DEG", "a bearing such as 250DEG")
    if not 0 <= bearing <= 360:
        raise InputError(f"a bearing of {bearing:g} degrees is not from 0 to 360")
    knots = _measure(parts[3], "KTS?", "a speed such as 19KT")
    positions = []
    for pair in ",".join(piece.strip() for piece in " ".join(parts[4:]).split(",")).split():
        if not (match := re.fullmatch(f"({_NUMBER}),({_NUMBER})", pair, re.ASCII)):
            raise InputError(f'"{pair[:_SHOWN]}" is not a position such as 34.65,-102.78')
        positions.append((float(match[1]), float(match[2])))
    return Motion(time, tuple(positions), (bearing + 180) % 360, knots * KNOT)


def _measure(text: str, unit: str, what: str) -> float:
    if not (match := re.fullmatch(f"({_NUMBER}) ?{unit}", text, re.ASCII | re.IGNORECASE)):
        raise InputError(f'"{text[:_SHOWN]}" is not {what}')
    return float(match[1])
