"""Derives keys and links from a hub's key as the first release did, and finds keys in text.

Devices and links in the field outlive an upgrade, so the formulas are written out here and not imported.
`record.py` checks them against the release. It runs under that release, so this imports nothing of Tocsin's.
"""

import base64
import hashlib
import hmac
import re

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

KEY_BYTES = 32
_HEX = re.compile(rb"[0-9a-fA-F]{32,}")
_BASE64 = re.compile(rb"[A-Za-z0-9+/_-]{20,}(?:\r?\n[A-Za-z0-9+/_-]+)*")
_MOST_LAYERS = 3  # such as the hex of a PEM file, which is base64


def derive(hub_key, purpose):
    return hmac.digest(hub_key, purpose.encode(), "sha256")


def device_secret(hub_key, address):
    return derive(hub_key, f"adapter device {address}")


def public_key(hub_key):
    private = Ed25519PrivateKey.from_private_bytes(derive(hub_key, "adapter ed25519"))
    return base64.b64encode(private.public_key().public_bytes_raw()).decode()


def acknowledgment_path(hub_key, delivery):
    proof = hashlib.blake2b(delivery.encode(), key=derive(hub_key, "acknowledgment links"), digest_size=15)
    return f"/a/{delivery}.{base64.urlsafe_b64encode(proof.digest()).decode()}"


def sign_return(content, secret):
    return content + hmac.digest(secret, content, "sha256")


def fingerprint(key):
    return hashlib.sha256(key[:KEY_BYTES]).hexdigest()


def keys_in(texts, fingerprints):
    """Return the names of the keys that are in the texts, as hex, base64 or PEM, or one inside another.

    `fingerprints` maps a fingerprint to its key's name. A private key in PEM is found without one.
    """
    found, layer = set(), set(texts)
    for depth in range(_MOST_LAYERS + 1):
        for data in layer:
            if b"PRIVATE KEY" in data:
                found.add("a private key in PEM")
            if depth:  # the outermost layer is text, which cannot hold a key's raw bytes
                pieces = {data[start : start + KEY_BYTES] for start in range(len(data) - KEY_BYTES + 1)}
                found |= {fingerprints[mark] for mark in map(fingerprint, pieces) if mark in fingerprints}
        layer = {decoded for data in layer for decoded in _decodings(data)}
    return found


def _decodings(data):
    """Yield each run of hex or base64, decoded from every place at which it might begin."""
    for run in _HEX.findall(data):
        for digits in (run, run[1:]):
            yield bytes.fromhex(digits[: len(digits) // 2 * 2].decode())
    for run in _BASE64.findall(data):
        if not _HEX.fullmatch(run.removeprefix(b"x")):  # PostgreSQL writes bytes as \x and hex
            letters = b"".join(run.split())
            for start in range(4):
                yield base64.urlsafe_b64decode(letters[start:] + b"A" * ((start - len(letters)) % 4))
