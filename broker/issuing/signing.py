"""Writes, checks and signs what the hub itself says."""

from datetime import datetime

import sqlalchemy as sa

from broker.cap.findings import Level
from broker.cap.model import Alert
from broker.cap.read import read_alert
from broker.cap.signature import identity_fault, make_identity, sign_alert
from broker.cap.write import write_alert
from broker.errors import InputError
from broker.files import read_bytes
from broker.settings import Settings
from broker.store import key_values


class Author:
    def __init__(self, connection: sa.Connection, settings: Settings, now: datetime) -> None:
        """Loads the hub's signing key.

        `connection` must be one that writes: a hub with no signing key makes its own on first use.
        """
        hub = settings.hub
        if bool(hub.signing_key) != bool(hub.signing_certificate):
            raise InputError("hub.signing_key and hub.signing_certificate go together; give both or neither")
        if hub.signing_key and hub.signing_certificate:
            self._key, self.certificate = read_bytes(hub.signing_key), read_bytes(hub.signing_certificate)
            if fault := identity_fault(self._key, self.certificate):
                raise InputError(f"hub.signing_key: {fault}")
            return
        key, certificate = (
            key_values.recall(connection, "hub", name) for name in ("signing key", "certificate")
        )
        if key is None or certificate is None:
            key, certificate = make_identity(hub.sender, now)
            key_values.remember(connection, "hub", "signing key", key)
            key_values.remember(connection, "hub", "certificate", certificate)
        self._key, self.certificate = key, certificate

    def write(self, alert: Alert) -> bytes:
        """Writes an alert as signed CAP, and raises InputError on any breach of the standard.

        It is slow enough to belong in a thread.
        """
        cap = write_alert(alert)
        reading = read_alert(cap, strict=True)
        if not reading.accepted:
            raise InputError(
                *(finding.message for finding in reading.findings if finding.level is Level.ERROR)
            )
        return self.sign(cap)

    def sign(self, cap: bytes) -> bytes:
        return sign_alert(cap, self._key, self.certificate)
