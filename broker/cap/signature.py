"""Signs an alert with an enveloped XML signature (CAP 1.2, section 3.3.4.1).

All that deals with signatures can be imported from here. Keys and certificates are PEM.
"""

from datetime import datetime, timedelta
from functools import lru_cache

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from lxml import etree
from signxml.algorithms import CanonicalizationMethod, SignatureMethod
from signxml.signer import XMLSigner

from broker.cap.codes import RefusalError
from broker.cap.verification import SIGNATURE, Verification, parse_as_signed, verify_alert
from broker.errors import InputError

__all__ = ["Verification", "check_identity", "identity_fault", "make_identity", "sign_alert", "verify_alert"]

_LIFE = timedelta(days=20 * 365)  # it is trusted by being handed over, and a lapse would stop warnings
_CLOCK_SLACK = timedelta(days=1)
_LONGEST_NAME = 64  # bytes in a common name


def sign_alert(cap: bytes, key: bytes, certificate: bytes) -> bytes:
    """The `<alert>` alone, signed, in UTF-8. Add nothing to it afterwards.

    `certificate` may be followed by those of its issuers. Raises `InputError`.
    """
    private, chain = _identity(key, certificate)
    try:
        root = parse_as_signed(cap)
    except RefusalError as refusal:
        raise InputError(f"the alert cannot be signed: line {refusal.args[1]}: {refusal.args[2]}") from None
    if next(root.iter(SIGNATURE), None) is not None:
        raise InputError("the alert cannot be signed: it has a signature already, which another would break")
    is_rsa = isinstance(private, rsa.RSAPrivateKey)
    signer = XMLSigner(
        signature_algorithm=SignatureMethod.RSA_SHA256 if is_rsa else SignatureMethod.ECDSA_SHA256,
        # Exclusive, so that the signature still holds inside a feed or an envelope.
        c14n_algorithm=CanonicalizationMethod.EXCLUSIVE_XML_CANONICALIZATION_1_0,
    )
    signer._parser = etree.XMLParser(resolve_entities=False, huge_tree=True)  # type: ignore[assignment]
    return etree.tostring(signer.sign(root, key=private, cert=chain), encoding="UTF-8", xml_declaration=True)


def check_identity(key: bytes, certificate: bytes) -> None:
    """Raises the `InputError` that `sign_alert` would, so that it is heard before there is an alert."""
    _identity(key, certificate)


def identity_fault(key: bytes, certificate: bytes) -> str | None:
    """The same as a sentence, for an adapter to give as its health."""
    try:
        check_identity(key, certificate)
    except InputError as error:
        return str(error)
    return None


def make_identity(name: str, now: datetime) -> tuple[bytes, bytes]:
    """A new key and its self-signed certificate. RSA, which every CAP system can check."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=3072)
    common_name = name.encode()[:_LONGEST_NAME].decode(errors="ignore") or "Tocsin"
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])
    only_signing = x509.KeyUsage(True, *[False] * 8)
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SLACK)
        .not_valid_after(now + _LIFE)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(only_signing, critical=True)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    return (
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
        certificate.public_bytes(pem),
    )


@lru_cache(maxsize=16)  # checking an RSA key takes far longer than signing with it
def _identity(
    key: bytes, certificate: bytes
) -> tuple[rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey, list[x509.Certificate]]:
    try:
        private = serialization.load_pem_private_key(key, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError("the signing key is not a PEM private key without a passphrase") from None
    if not isinstance(private, rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey):
        raise InputError("the signing key must be RSA or ECDSA")
    try:
        chain = x509.load_pem_x509_certificates(certificate)
    except ValueError:
        raise InputError("the signing certificate is not a PEM certificate") from None
    if chain[0].public_key() != private.public_key():
        raise InputError("the signing certificate is not for the signing key; in a chain, put it first")
    return private, chain
