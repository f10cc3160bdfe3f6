"""The hub's Ed25519 key, by which sirens and stations know that a frame is its own."""

from base64 import b64decode, b64encode

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from broker.channel import Context


def hub_signer(context: Context) -> Ed25519PrivateKey:
    """One key signs every kind of frame, so what is signed must begin by naming its kind."""
    return Ed25519PrivateKey.from_private_bytes(context.key("ed25519"))


def public_key_text(context: Context) -> str:
    return b64encode(hub_signer(context).public_key().public_bytes_raw()).decode()


def read_public_key(text: str) -> Ed25519PublicKey:
    """Raises ValueError."""
    return Ed25519PublicKey.from_public_bytes(b64decode(text, validate=True))


def device_secret(context: Context, address: str) -> bytes:
    """Shared with one device, to prove what it sends back. The same on every channel."""
    return context.key(f"device {address}")
