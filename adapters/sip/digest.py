"""Digest authentication (RFC 3261, 22.4, and RFC 8760)."""

import hashlib
import re
import secrets
from collections.abc import Mapping

from adapters.sip.wire import Packet

_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}
_FIELD = re.compile(r'(\w+)\s*=\s*(?:"((?:\\.|[^"\\])*)"|([^\s,]+))')
_ECHOED = frozenset({"realm", "nonce", "opaque", "algorithm"})
_BARE = ("algorithm", "qop", "nc")
CHALLENGES = {401: ("www-authenticate", "Authorization"), 407: ("proxy-authenticate", "Proxy-Authorization")}


def fields_of(header: str) -> dict[str, str]:
    return {name.lower(): quoted or bare for name, quoted, bare in _FIELD.findall(header)}


def proof(fields: Mapping[str, str], method: str, password: str) -> str:
    """The `response` that belongs with the other fields of an authorization."""
    name = _HASHES[fields.get("algorithm", "MD5").upper()]

    def hashed(*pieces: str) -> str:
        return hashlib.new(name, ":".join(pieces).encode()).hexdigest()

    counted = (fields["nc"], fields["cnonce"], fields["qop"]) if "qop" in fields else ()
    secret = hashed(fields["username"], fields["realm"], password)
    return hashed(secret, fields["nonce"], *counted, hashed(method, fields["uri"]))


def authorization(asked: Packet, challenge: Packet, username: str, password: str) -> tuple[str, str] | None:
    """The header that meets the first challenge we can meet."""
    theirs, ours = CHALLENGES[challenge.status]
    for offer in map(fields_of, challenge.every(theirs)):
        if offer.get("algorithm", "MD5").upper() not in _HASHES or not {"realm", "nonce"} <= offer.keys():
            continue
        fields = {key: value for key, value in offer.items() if key in _ECHOED}
        fields |= {"username": username, "uri": asked.uri}
        if "auth" in re.split(r"[\s,]+", offer.get("qop", "")):
            fields |= {"qop": "auth", "nc": "00000001", "cnonce": secrets.token_hex(8)}
        fields["response"] = proof(fields, asked.method, password)
        written = (f"{key}={value}" if key in _BARE else f'{key}="{value}"' for key, value in fields.items())
        return ours, "Digest " + ", ".join(written)
    return None
