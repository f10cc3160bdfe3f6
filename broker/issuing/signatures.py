"""Decides what an incoming alert's signature is worth, and which bytes to go on with."""

import asyncio
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

from cryptography import x509

from broker.cap.findings import Finding, Level
from broker.cap.read import Reading
from broker.cap.signature import Verification, verify_alert
from broker.cap.verification import SIGNATURE, parse_as_signed
from broker.clock import Clock
from broker.errors import InputError
from broker.files import marked_encoding, read_bytes
from broker.relay.intake import read_within_limits
from broker.settings import Settings

_TRUSTED = "signature-trusted"
_UNTRUSTED = "signature-untrusted"
_BROKEN = "signature-broken"
_REQUIRED = "signature-required"
_VERDICTS = (_TRUSTED, _UNTRUSTED, _BROKEN)
_UNSIGNED = Verification(False, False, False, None, "it is not signed")


@dataclass(frozen=True)
class Checked:
    """Holds an alert that has been read, and what its signature is worth."""

    cap: bytes  # as received, unless that says something which the signer did not
    reading: Reading  # of `cap`
    findings: tuple[Finding, ...] = ()  # about its signature
    suspect: bool = False  # the operator should hear of its signature

    @property
    def refusal(self) -> Finding | None:
        """Returns the finding that refuses the alert, if it lacks a trusted signature that it must have."""
        return next((finding for finding in self.findings if finding.code == _REQUIRED), None)

    @property
    def doubt(self) -> str:
        """Says why the operator should confirm the alert. It is empty unless the signature is suspect."""
        advice = "The alert was taken all the same; confirm it with its sender."
        return f"{self.findings[0].message} {advice}" if self.suspect else ""

    def in_place_of_earlier(self, findings: Iterable[Finding]) -> tuple[Finding, ...]:
        """Puts the findings on this copy's signature in place of those on a copy that came before."""
        return (*(finding for finding in findings if finding.code not in _VERDICTS), *self.findings)

    def waived(self) -> "Checked":
        return replace(self, findings=tuple(one for one in self.findings if one.code != _REQUIRED))


def signature_in(findings: Iterable[Finding]) -> dict[str, bool]:
    codes = {finding.code for finding in findings}.intersection(_VERDICTS)
    return {"signed": bool(codes), "intact": bool(codes - {_BROKEN}), "trusted": _TRUSTED in codes}


def read_certificates(paths: Iterable[Path], place: str) -> list[bytes]:
    """Reads certificate files.

    It raises InputError, so that a wrong file is heard of at start-up and not by refusing a warning.
    """
    pems = []
    for path in paths:
        try:
            saved = read_bytes(path)
            pems.append(saved.decode(marked_encoding(saved) or "utf-8", errors="replace").encode())
            x509.load_pem_x509_certificates(pems[-1])
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        except (ValueError, x509.InvalidVersion):
            raise InputError(
                f'{place}: {path} holds no PEM certificate, which begins "-----BEGIN CERTIFICATE-----"'
            ) from None
    return pems


class Trust:
    """Reads an incoming alert and judges its signature against the certificates that the hub trusts.

    Senders match in any letter case, so that a change of case does not escape `require_signature`.
    """

    def __init__(self, settings: Settings, clock: Clock, own_certificate: bytes) -> None:
        self._settings = settings
        self._clock = clock
        self._certificates: dict[str, list[bytes]] = defaultdict(list)
        self._certificates[settings.hub.sender.casefold()].append(own_certificate)
        self._must_sign = set()
        for name, sender in settings.senders.items():
            place = f'senders."{name}".certificates'
            self._certificates[name.casefold()] += read_certificates(sender.certificates, place)
            if sender.require_signature:
                if not self._certificates[name.casefold()]:
                    raise InputError(f"{place} is empty, so require_signature would refuse every alert")
                self._must_sign.add(name.casefold())

    async def check(
        self, cap: bytes, *, certificates: Sequence[bytes] = (), required: bool = False
    ) -> Checked:
        """Reads and judges in a thread, and stores nothing.

        `certificates` and `required` add to the sender's own settings.
        """
        return await asyncio.to_thread(self._check, cap, certificates, required, self._clock.now())

    def _check(self, cap: bytes, certificates: Sequence[bytes], required: bool, now: datetime) -> Checked:
        reading = read_within_limits(cap, self._settings, now)
        if reading.alert is None:
            return Checked(cap, reading)
        sender = reading.alert.sender
        trusted = [*self._certificates.get(sender.casefold(), ()), *certificates]
        verdict = _UNSIGNED
        if b"Signature" in cap.replace(b"\0", b""):  # the zeros are those of UTF-16
            verdict = verify_alert(cap, trusted, now)
        line = reading.line_of("Signature")
        if verdict.content is not None:
            # What was signed is another document, which a forger may have made to read differently.
            signed = read_within_limits(verdict.content, self._settings, now)
            if signed.alert != reading.alert or _hides_cap(cap):
                cap, reading = verdict.content, signed
            if signed.alert and signed.alert.sender != sender:
                verdict = replace(verdict, trusted=False, detail="the signed content names another sender")
                required = required or signed.alert.sender.casefold() in self._must_sign

        findings = [_finding(verdict, line)] if verdict.signed else []
        if (required or sender.casefold() in self._must_sign) and not verdict.trusted:
            message = f"An alert from {sender} must have a trusted signature, and {verdict.detail}."
            findings.insert(0, Finding(Level.ERROR, _REQUIRED, line, message))
        suspect = verdict.signed and not verdict.trusted and (bool(trusted) or not verdict.intact)
        return Checked(cap, reading, tuple(findings), suspect)


def _hides_cap(cap: bytes) -> bool:
    """Says whether CAP elements lie unsigned inside a signature, where a careless reader would find them."""
    root = parse_as_signed(cap)
    of_cap = f"{str(root.tag).removesuffix('alert')}*"
    return any(next(signature.iter(of_cap), None) is not None for signature in root.iter(SIGNATURE))


def _finding(verdict: Verification, line: int) -> Finding:
    if not verdict.intact:
        return Finding(Level.WARNING, _BROKEN, line, f"The signature is not intact: {verdict.detail}.")
    level, code = (Level.INFO, _TRUSTED) if verdict.trusted else (Level.WARNING, _UNTRUSTED)
    return Finding(level, code, line, f"{verdict.detail[0].upper()}{verdict.detail[1:]}.")
