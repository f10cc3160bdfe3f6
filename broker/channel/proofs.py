"""Short proofs that the hub made a name, fit for a link or a topic."""

from base64 import urlsafe_b64encode
from hashlib import blake2b

_PROOF_BYTES = 15  # 120 bits, and no padding in base 64


class Prover:
    """Keyed BLAKE2 is a MAC, and unlike `hmac.digest` does not hand the interpreter to another thread."""

    def __init__(self, key: bytes) -> None:
        self._keyed = blake2b(key=key, digest_size=_PROOF_BYTES)

    def proof_of(self, name: str) -> str:
        proof = self._keyed.copy()
        proof.update(name.encode())
        return urlsafe_b64encode(proof.digest()).decode()
