"""Damages samples, the same way for the same seed."""

import random
import re

_NUMBER = re.compile(rb"-?[0-9]+(\.[0-9]+)?")
_NUMBERS = [*b"0 -0 1 -1 90 -90 180 -180 360 999 9999 0001 1e999 1e-320 NaN null [] {}".split(), b"9" * 5000]
_PIECES = [bytes([octet]) for octet in b"\0\xff\x80\r\n\t \"',;:<>&%[]"] + [
    text.encode() for text in ("\r\n", "²", "௧", "\u2028", "\ufeff", "İ", "&#0;", "\\ud800")
]


def mutations(samples, seed):
    yield from samples
    chance = random.Random(seed)
    while True:
        data = bytearray(chance.choice(samples))
        for _ in range(chance.choice((1, 1, 2, 3, 6))):
            _damage(data, chance.choice(samples), chance)
        yield bytes(data)


def _damage(data, other, chance):
    start = chance.randint(0, len(data))
    end = start + chance.choice((0, 1, 1, 2, 8, 40))
    match chance.randrange(7):
        case 0:
            data[start : start + 1] = chance.randbytes(1)
        case 1:
            del data[start : chance.choice((end, end, None))]
        case 2:
            data[start:end] = chance.choice(_PIECES)
        case 3:
            data[start:end] *= chance.choice((2, 3, 50))
        case 4:
            data[start:end] = other[chance.randrange(len(other)) :][:40]
        case _:
            if spans := [found.span() for found in _NUMBER.finditer(bytes(data))]:
                data[slice(*chance.choice(spans))] = chance.choice(_NUMBERS)
