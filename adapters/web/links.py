"""Terminals' names, and the sealed tokens in their private paths."""

import base64
import hmac
import unicodedata

_LONGEST_NAME = 100
_PROOF_BYTES = 16
_JOINERS = "\u200c\u200d"  # invisible, but part of Sinhala spelling


def terminal_name(text: str) -> str:
    """Any visible text, as it is stored and matched. Raises ValueError."""
    name = unicodedata.normalize("NFC", " ".join(text.split()))
    if not name:
        raise ValueError(f'"{text}" is empty; give the terminal a name, such as kalmunai-pc')
    if "://" in name:
        raise ValueError(
            f'"{text}" is a link; give the terminal a name, such as kalmunai-pc, and the hub makes its link'
        )
    if len(name) > _LONGEST_NAME:
        raise ValueError(
            f'"{text}" is too long for a terminal\'s name: the limit is {_LONGEST_NAME} characters'
        )
    for character in name:
        if unicodedata.category(character) in ("Cc", "Cf", "Cs") and character not in _JOINERS:
            raise ValueError(
                f'"{text}" has the invisible character U+{ord(character):04X} in it; type it again'
            )
    return name


def seal(key: bytes, scope: str, name: str) -> str:
    """A proof and then the name, in letters that no proxy or messaging app rewrites."""
    proof = hmac.digest(key, f"{scope}\0{name}".encode(), "sha256")[:_PROOF_BYTES]
    return base64.urlsafe_b64encode(proof + name.encode()).decode().rstrip("=")


def unseal(key: bytes, scope: str, token: str) -> str | None:
    """The name in a token, if it was sealed with this key and scope."""
    try:
        name = base64.urlsafe_b64decode(token + "==")[_PROOF_BYTES:].decode()
    except ValueError:
        return None
    return name if hmac.compare_digest(token, seal(key, scope, name)) else None
