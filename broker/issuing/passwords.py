"""Hashes and checks passwords with scrypt."""

import hashlib
import hmac
import secrets
import unicodedata

from broker.errors import InputError

SHORTEST = 10
_COST = (2**15, 8, 3)  # N, r and p: 32 MB, which a small hub can spare


def _hash(password: str, salt: bytes, n: int, r: int, p: int) -> bytes:
    typed = unicodedata.normalize("NFKC", password).encode(errors="replace")
    return hashlib.scrypt(typed, salt=salt, n=n, r=r, p=p, maxmem=256 * n * r, dklen=32)


def hash_password(password: str) -> str:
    if len(password) < SHORTEST:
        raise InputError(f"a password needs at least {SHORTEST} characters")
    salt = secrets.token_bytes(16)
    return "$".join(("scrypt", *map(str, _COST), salt.hex(), _hash(password, salt, *_COST).hex()))


def matches(password: str, stored: str | None) -> bool:
    """Checks a password.

    It takes as long where nothing is stored, so that its timing does not tell which names exist.
    """
    if stored is None:
        _hash(password, bytes(16), *_COST)
        return False
    _, n, r, p, salt, expected = stored.split("$")
    return hmac.compare_digest(_hash(password, bytes.fromhex(salt), int(n), int(r), int(p)).hex(), expected)
