"""Checks an alert's XML signature: whether it is intact and, apart from that, whether it is trusted."""

from base64 import b64decode
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import load_pem_public_key
from cryptography.x509.verification import ExtensionPolicy, PolicyBuilder, Store, VerificationError
from lxml import etree
from lxml.etree import _Element
from signxml.algorithms import CanonicalizationMethod, DigestAlgorithm, SignatureMethod
from signxml.exceptions import InvalidDigest
from signxml.verifier import SignatureConfiguration, VerifyResult, XMLVerifier

from broker.cap.codes import Findings, RefusalError
from broker.cap.document import grammar_of, parse, with_declaration_first
from broker.cap.encoding import to_utf8

_DSIG = "http://www.w3.org/2000/09/xmldsig#"
_NAMES = {"ds": _DSIG}
SIGNATURE = f"{{{_DSIG}}}Signature"

# Any other transform could choose a part of the alert, or run the sender's code.
_TRANSFORMS = {f"{_DSIG}enveloped-signature", *(method.value for method in CanonicalizationMethod)}
_METHODS = frozenset(method for method in SignatureMethod if not method.name.startswith("HMAC"))
# Each try costs a pass over the alert. Canada's alerts have two signatures.
_MOST_SIGNATURES = 4
_MOST_CERTIFICATES = 6
_FEWEST_BITS = 2048


@dataclass(frozen=True)
class Verification:
    signed: bool
    intact: bool  # unchanged since someone signed it, who may be anyone
    trusted: bool  # intact, and signed by one of the trusted certificates or under one
    content: bytes | None  # if intact: just what was signed, in UTF-8. Read the alert from this
    detail: str


def parse_as_signed(cap: bytes) -> _Element:
    """The root of a CAP message with its white space, which the reader drops. Raises `RefusalError`."""
    findings = Findings(strict=False)
    document = with_declaration_first(to_utf8(cap, findings), findings)
    grammar_of(parse(document))  # refuses a DOCTYPE, and all else that the reader would
    return etree.fromstring(document, _parser())


def verify_alert(cap: bytes, trusted_certificates: Iterable[bytes], now: datetime) -> Verification:
    """Never raises on bad input and never fetches. The caller limits the size.

    Each of `trusted_certificates` is PEM, and holds signers' own certificates or their authorities'.
    Only the root element is verified, since publishers add a stylesheet instruction after signing.
    """
    try:
        root = parse_as_signed(cap)
    except RefusalError as refusal:
        return Verification(False, False, False, None, refusal.args[2])
    except etree.XMLSyntaxError:
        return Verification(False, False, False, None, "this is not well-formed XML")
    signatures = list(root.iter(SIGNATURE))
    if not signatures:
        return Verification(False, False, False, None, "it is not signed")
    if any(signature.getparent() is not root for signature in signatures):
        return _broken("a signature is not directly inside the outermost <alert>")
    if len(signatures) > _MOST_SIGNATURES:
        return _broken(f"it has more than {_MOST_SIGNATURES} signatures")
    trusted: list[x509.Certificate] = []
    for pem in trusted_certificates:
        with suppress(ValueError, x509.InvalidVersion):  # what cannot be read vouches for nobody
            trusted += x509.load_pem_x509_certificates(pem)
    verdicts = (_verify(view, trusted, now) for view in _views(root, len(signatures)))
    return max(verdicts, key=lambda verdict: (verdict.trusted, verdict.intact))


def _parser() -> etree.XMLParser:
    # A reference to the whole document leaves out comments (XML Signature 1.1, 4.4.3.3).
    return etree.XMLParser(encoding="utf-8", resolve_entities=False, huge_tree=True, remove_comments=True)


def _broken(detail: str) -> Verification:
    return Verification(True, False, False, None, detail)


def _views(root: _Element, count: int) -> Iterator[tuple[_Element, int]]:
    """The alert as each signer may have seen it, with or without other signatures, and which is its own."""
    for own in range(count):
        for kept in dict.fromkeys([(own,), tuple(range(own + 1)), tuple(range(own, count))]):
            view = deepcopy(root)
            for position, signature in enumerate(view.findall(SIGNATURE)):
                if position not in kept:
                    signature.tag = "{urn:tocsin}dropped"
            etree.strip_elements(view, "{urn:tocsin}dropped", with_tail=False)
            yield view, kept.index(own)


def _verify(view: tuple[_Element, int], trusted: Sequence[x509.Certificate], now: datetime) -> Verification:
    root, position = view
    signature = root.findall(SIGNATURE)[position]
    references = signature.findall("ds:SignedInfo/ds:Reference", _NAMES)
    if [reference.get("URI") for reference in references] != [""]:
        return _broken('the signature must refer to the whole alert (URI="") and to nothing else')
    if any(one.get("Algorithm") not in _TRANSFORMS for one in references[0].iter("{*}Transform")):
        return _broken("the signature uses a transform that could leave out part of the alert")

    enclosed = _enclosed_certificates(signature)
    for certificate in (*enclosed, *trusted, None):
        if certificate is None and signature.find("ds:KeyInfo/ds:X509Data", _NAMES) is not None:
            break  # signxml would turn to the web's authorities
        try:
            result = _check(root, position, certificate)
            doubt = _doubt(signature, result.signature_key, certificate, enclosed, trusted, now)
        except InvalidDigest:
            return _broken("the alert was changed after it was signed")
        except Exception:  # a malformed signature or key fails in signxml with errors of any kind
            continue
        detail = f"the signature is intact, but {doubt}" if doubt else "the signature is intact and trusted"
        return Verification(True, True, not doubt, result.signed_data, detail)
    return _broken("the signature is damaged, or was made with a key that is neither enclosed nor trusted")


def _enclosed_certificates(signature: _Element) -> list[x509.Certificate]:
    certificates = []
    for element in signature.findall("ds:KeyInfo/ds:X509Data/ds:X509Certificate", _NAMES)[
        :_MOST_CERTIFICATES
    ]:
        with suppress(ValueError, x509.InvalidVersion):
            certificates.append(x509.load_der_x509_certificate(b64decode(element.text or "")))
    return certificates


class _Verifier(XMLVerifier):
    """Checks any one of the signatures, where signxml by itself looks only at the first."""

    def __init__(self, position: int) -> None:
        super().__init__()
        self._position = position

    def _get_signature(self, root: _Element) -> _Element:
        return root.findall(SIGNATURE)[self._position]

    def _c14n(
        self, nodes: _Element, algorithm: CanonicalizationMethod, inclusive_ns_prefixes: Any = None
    ) -> Any:
        # Given an inner element, lxml writes a false xmlns="" on its descendants. So make it a root first.
        alone = etree.fromstring(etree.tostring(nodes, with_tail=False), _parser())
        return super()._c14n(alone, algorithm, inclusive_ns_prefixes)


def _check(root: _Element, position: int, certificate: x509.Certificate | None) -> VerifyResult:
    """The arithmetic alone, with this certificate's key or else the bare key in the signature."""
    expected = SignatureConfiguration(
        require_x509=False,
        signature_methods=_METHODS,
        digest_algorithms=frozenset(DigestAlgorithm),
        ignore_ambiguous_key_info=True,
        verification_time=certificate.not_valid_before_utc if certificate else None,
    )
    # Canada's signatures hold an <Object> that breaks the signature schema.
    result = _Verifier(position).verify(
        root, x509_cert=certificate, expect_config=expected, validate_schema=False, parser=_parser()
    )
    assert isinstance(result, VerifyResult)
    return result


def _doubt(
    signature: _Element,
    key_pem: bytes,
    certificate: x509.Certificate | None,
    enclosed: list[x509.Certificate],
    trusted: Sequence[x509.Certificate],
    now: datetime,
) -> str | None:
    """Why an intact signature is not to be trusted."""
    key = load_pem_public_key(key_pem)
    methods = signature.iter("{*}SignatureMethod", "{*}DigestMethod")
    if any("sha1" in method.get("Algorithm", "") for method in methods):
        return "it rests on SHA-1, which can be forged"
    if not isinstance(key, ec.EllipticCurvePublicKey) and getattr(key, "key_size", 0) < _FEWEST_BITS:
        return f"its key has fewer than {_FEWEST_BITS} bits"
    pinned = [one for one in trusted if one.public_key() == key]
    if any(_in_date(one, now) for one in pinned):
        return None
    if certificate and trusted and _is_issued_under(certificate, enclosed, trusted, now):
        return None
    if (own := pinned[0] if pinned else certificate) and not _in_date(own, now):
        start, end = own.not_valid_before_utc, own.not_valid_after_utc
        return f"its certificate is valid only from {start:%Y-%m-%d} to {end:%Y-%m-%d}"
    return "its signer is not among the trusted certificates"


def _in_date(certificate: x509.Certificate, now: datetime) -> bool:
    return certificate.not_valid_before_utc <= now <= certificate.not_valid_after_utc


def _is_issued_under(
    certificate: x509.Certificate,
    intermediates: list[x509.Certificate],
    authorities: Sequence[x509.Certificate],
    now: datetime,
) -> bool:
    policy = PolicyBuilder().store(Store(list(authorities))).time(now)
    policy = policy.extension_policies(
        ca_policy=ExtensionPolicy.webpki_defaults_ca(), ee_policy=ExtensionPolicy.permit_all()
    )
    try:
        policy.build_client_verifier().verify(certificate, intermediates)
    except VerificationError:
        return False
    return True
