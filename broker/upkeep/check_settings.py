"""Checks what the settings point to: secrets, files, certificates and the public address."""

import ipaddress
import os
import re
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509
from pydantic import BaseModel

from broker.cap.signature import identity_fault
from broker.channel import Secret
from broker.errors import InputError
from broker.files import marked_encoding
from broker.settings import HubSettings, Settings
from broker.store.engine import bulk
from broker.upkeep.checks import Check, Result

_NOTICE = timedelta(days=30)  # of a certificate's end
_LARGEST_PEM = 1_000_000


def check_settings(settings: Settings, path: Path, now: datetime) -> Iterator[Check]:
    values = dict(_values(settings))
    secrets = {place: value for place, value in values.items() if isinstance(value, Secret)}
    problems = [f"{place}: {why}" for place, secret in secrets.items() if (why := _unusable(secret))]
    yield _verdict("secrets", problems, "all can be read")

    files = {place: value for place, value in values.items() if isinstance(value, Path)}
    texts, problems = {}, []
    for place, file in files.items():
        try:
            texts[place] = _start_of(file)
        except OSError as error:
            problems.append(f"{place}: {file}: {error.strerror}")
    yield _verdict("files", problems, f"{len(files)} named, and none is missing")

    for place, text in texts.items():
        if b"BEGIN CERTIFICATE" in text:
            yield check_certificate(place, text, now)
    if settings.hub.signing_key or settings.hub.signing_certificate:
        key, certificate = texts.get("hub.signing_key"), texts.get("hub.signing_certificate")
        fault = identity_fault(key, certificate) if key and certificate else "it needs both of its files"
        yield _verdict("signing key", [fault] if fault else [], "it matches its certificate")

    private = [files[place] for place, text in texts.items() if b"PRIVATE KEY" in text]
    for place, secret in secrets.items():
        kind, _, name = secret.source.partition(":")
        if kind == "file":
            private.append(secret.folder / Path(name).expanduser())
        elif kind != "env" and (
            place != "hub.database" or re.search(r"//[^/@]*:.*@|password=", secret.source)
        ):
            private.append(path)
    if not _unusable(settings.hub.database) and (database := bulk.file_of(settings.hub.database_url)):
        private += [database, Path(f"{database}-wal")]
    exposed = [
        f"anyone can read or change {file}; run chmod o-rw on it" for file in private if _is_open(file)
    ]
    if path.stat().st_mode & 0o002:
        exposed.append(f"anyone can change {path}; run chmod o-w on it")
    yield _verdict("file modes", exposed, "no secret is open to every user")
    yield _public_url(settings.hub)


def check_certificate(name: str, pem: bytes, now: datetime) -> Check:
    """A file may hold a bundle, or an old certificate beside its successor; a fault is when none is valid."""
    try:
        certificates = x509.load_pem_x509_certificates(pem)
    except (ValueError, x509.InvalidVersion):
        return Check(name, Result.FAULT, "its certificate cannot be read")
    ends = [
        c.not_valid_after_utc for c in certificates if c.not_valid_before_utc <= now < c.not_valid_after_utc
    ]
    if not ends:
        start, end = certificates[0].not_valid_before_utc, certificates[0].not_valid_after_utc
        return Check(name, Result.FAULT, f"valid only from {start:%Y-%m-%d} to {end:%Y-%m-%d}")
    if len(ends) < len(certificates):
        return Check(name, Result.WARNING, f"only {len(ends)} of {len(certificates)} certificates are valid")
    if min(ends) - now < _NOTICE:
        return Check(name, Result.WARNING, f"it expires on {min(ends):%Y-%m-%d}; renew it")
    return Check(name, Result.OK, f"valid until {min(ends):%Y-%m-%d}")


def _verdict(name: str, problems: list[str], otherwise: str) -> Check:
    return Check(
        name, Result.FAULT if problems else Result.OK, "; ".join(dict.fromkeys(problems)) or otherwise
    )


def _values(settings: Settings) -> Iterator[tuple[str, object]]:
    """Every setting by its key, a third party's adapter's too."""
    for name, section in vars(settings).items():
        yield from _within(name, section) if name != "channels" else ()
    for name, channel in settings.channels.items():
        routes = channel.routes
        yield from _within(f"channels.{name}", {"routes": routes} if len(routes) > 1 else routes[0])


def _within(place: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, BaseModel | Mapping):
        for key, inner in dict(value).items():
            yield from _within(f"{place}.{key}", inner)
    elif isinstance(value, tuple | list):
        for number, inner in enumerate(value, 1):
            yield from _within(f"{place}[{number}]", inner)
    else:
        yield place, value


def _unusable(secret: Secret) -> str | None:
    try:
        return None if secret.reveal() or not secret.source else f"{secret.source} is empty"
    except InputError as error:
        return str(error)


def _start_of(path: Path) -> bytes:
    if path.is_dir():
        os.listdir(path)
        return b""
    with path.open("rb") as file:
        data = file.read(_LARGEST_PEM)
    return data.decode(marked_encoding(data) or "utf-8", errors="replace").encode()


def _is_open(path: Path) -> bool:
    """A folder that others cannot enter shields what is in it."""
    if not os.access(path, os.F_OK):
        return False
    return bool(path.stat().st_mode & 0o006 and path.resolve().parent.stat().st_mode & 0o001)


def _public_url(hub: HubSettings) -> Check:
    def warn(why: str) -> Check:
        return Check("public_url", Result.WARNING, f"{hub.public_url}: {why}")

    parts = urlsplit(hub.public_url)
    try:
        address = ipaddress.ip_address(parts.hostname or "")
    except ValueError:
        address = None
    if address and address.is_unspecified:
        return Check("public_url", Result.FAULT, f"no device can open {hub.public_url}; set hub.public_url")
    if parts.hostname == "localhost" or (address and address.is_loopback):
        return warn("guardians' links will open only on this machine")
    if parts.scheme == "http":
        return warn("private links and passwords will travel unencrypted")
    if not hub.proxies:
        return warn("name the TLS proxy in hub.proxies, or all its clients are limited as one")
    return Check("public_url", Result.OK, hub.public_url)
