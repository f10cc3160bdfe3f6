"""Reed-Solomon erasure coding over GF(2^8).

Each symbol is the value, at a point of its own, of the one polynomial that passes through the source
symbols. Making parity and mending losses are therefore the same interpolation.
"""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

_FIELD_POLYNOMIAL = 0x11D  # RFC 5510, 8.1


def _powers() -> NDArray[np.uint8]:
    powers = [1]
    while len(powers) < 255:
        doubled = powers[-1] << 1
        powers.append(doubled ^ _FIELD_POLYNOMIAL if doubled > 255 else doubled)
    return np.array(powers, dtype=np.uint8)


_EXP = _powers()
_LOG = np.zeros(256, dtype=np.int64)  # zero has none; as 0 it drops out of the sums below
_LOG[_EXP] = np.arange(255)
_TIMES = _EXP[(_LOG[:, None] + _LOG) % 255]
_TIMES[0, :] = _TIMES[:, 0] = 0
_POINTS = np.array([0, *_EXP])  # by symbol number; both ends must agree, and these are what flute-alc uses


def interpolate(known: Mapping[int, bytes], wanted: Iterable[int]) -> list[bytes]:
    """The `wanted` symbols, from any as many as the source had. All are of one length."""
    points = _POINTS[list(known)]
    values = np.frombuffer(b"".join(known.values()), dtype=np.uint8).reshape(len(known), -1)
    denominators = _LOG[points[:, None] ^ points].sum(axis=1)

    def at(x: int) -> bytes:
        distances = _LOG[points ^ x]
        weights = _EXP[(distances.sum() - distances - denominators) % 255]
        return bytes(np.bitwise_xor.reduce(_TIMES[weights[:, None], values]).tobytes())

    return [known[n] if n in known else at(_POINTS[n]) for n in wanted]
