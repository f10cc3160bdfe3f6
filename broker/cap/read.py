"""Reads a CAP message: an alert that can be understood is accepted, with findings."""

from dataclasses import dataclass, field
from datetime import datetime

from lxml.etree import _Element

from broker.cap.alerts import alert_of
from broker.cap.codes import Findings, RefusalError
from broker.cap.document import grammar_of, parse, with_declaration_first
from broker.cap.encoding import to_utf8
from broker.cap.findings import Finding
from broker.cap.model import Alert
from broker.cap.schema import schema_breach
from broker.cap.values import Values

MAX_BYTES = 10_000_000
MAX_POINTS = 500_000


@dataclass(frozen=True)
class Reading:
    alert: Alert | None  # None if refused
    findings: tuple[Finding, ...]  # in the order of their lines
    version: str | None  # as written; the alert is always raised to 1.2
    _root: _Element | None = field(default=None, repr=False, compare=False)

    @property
    def accepted(self) -> bool:
        return self.alert is not None

    def line_of(self, name: str) -> int:
        """The line of the first element with this local name, else that of the root."""
        if self._root is None:
            return 1
        return next(self._root.iter(f"{{*}}{name}"), self._root).sourceline or 1

    def written(self, name: str) -> str | None:
        """The text of one of the alert's own elements, by which to name even a refused message."""
        if self._root is None or self.version is None:
            return None
        return (self._root.findtext(f"{{*}}{name}") or "").strip() or None


def read_alert(
    data: bytes,
    *,
    strict: bool = False,
    now: datetime | None = None,
    max_bytes: int = MAX_BYTES,
    max_points: int = MAX_POINTS,
) -> Reading:
    """Never raises on bad input, and may run in several threads. `now` exposes an issuer's wrong clock."""
    findings = Findings(strict)
    alert = root = version = None
    try:
        if len(data) > max_bytes:
            raise RefusalError("too-large", 1, f"the message is larger than the limit of {max_bytes:,} bytes")
        document = with_declaration_first(to_utf8(data, findings), findings)
        root = parse(document)
        grammar = grammar_of(root)
        version = grammar.version
        if version != "1.2":
            findings.add("older-version", root.sourceline, f"this is CAP {version}, and was read as CAP 1.2")
        alert = alert_of(root, Values(grammar, findings), now, max_points)
        # The walk explains breaches better than the schema does, but the schema has the last word.
        if strict and version == "1.2" and not findings.refused and (breach := schema_breach(document)):
            from broker.cap.schema_explanation import explain_breaches  # xmlschema is slow to load

            for line, message in explain_breaches(document, root, breach):
                findings.add("schema", line, message)
    except RefusalError as refusal:
        findings.add(*refusal.args)
    return Reading(None if findings.refused else alert, findings.in_order(), version, root)
