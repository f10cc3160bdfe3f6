"""SIP messages as bytes (RFC 3261, 7)."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

Headers = tuple[tuple[str, str], ...]

_COMPACT = {"v": "via", "f": "from", "t": "to", "i": "call-id", "m": "contact", "c": "content-type"}
_START = re.compile(r"SIP/2\.0 [1-6][0-9][0-9]( .*)?|[A-Z]+ \S+ SIP/2\.0")
_SEQUENCE = re.compile(r"[0-9]{1,10}\s+[A-Z]+")
_LIST_ITEM = re.compile(r'(?:"(?:\\.|[^"\\])*"|<[^<>]*>|[^,"<])+')
_ECHOED = ("via", "record-route", "from", "to", "call-id", "cseq")


@dataclass(frozen=True)
class Packet:
    """A request or a response."""

    start: str
    headers: Headers
    body: bytes = b""

    def __getitem__(self, name: str) -> str:
        """The first such header, or nothing."""
        return next(iter(self.every(name)), "")

    def __bytes__(self) -> bytes:
        lines = (f"{name}: {value}" for name, value in (*self.headers, ("Content-Length", len(self.body))))
        return "\r\n".join((self.start, *lines, "", "")).encode() + self.body

    def every(self, name: str) -> list[str]:
        return [value for key, value in self.headers if key.lower() == name]

    def listed(self, name: str) -> list[str]:
        """The items of a header that may be repeated or hold several, split by commas."""
        return [item.strip() for value in self.every(name) for item in _LIST_ITEM.findall(value)]

    @property
    def status(self) -> int:
        """0 for a request."""
        return int(self.start[8:11]) if self.start.startswith("SIP/") else 0

    @property
    def verdict(self) -> str:
        """Such as `486 Busy Here`, fit to show."""
        return "".join(filter(str.isprintable, self.start[8:80]))

    @property
    def uri(self) -> str:
        return self.start.split()[1]

    @property
    def sequence(self) -> int:
        return int(self["cseq"].split()[0])

    @property
    def method(self) -> str:
        """Of a request, or of the request that a response answers."""
        return self["cseq"].split()[1]

    @property
    def branch(self) -> str:
        return parameter(self["via"], "branch")

    def answer(self, verdict: str, *headers: tuple[str, str], body: bytes = b"", tag: str = "0") -> "Packet":
        """RFC 3261, 8.2.6."""
        echoed = (
            (name, f"{value};tag={tag}" if name == "to" and not parameter(value, "tag") else value)
            for name in _ECHOED
            for value in self.every(name)
        )
        return Packet(f"SIP/2.0 {verdict}", (*echoed, *headers), body)


def request(method: str, uri: str, headers: Iterable[tuple[str, str]], body: bytes = b"") -> Packet:
    return Packet(f"{method} {uri} SIP/2.0", (*headers, ("Max-Forwards", "70")), body)


def parse(data: bytes) -> Packet | None:
    """None for a keep-alive, or anything else that is not SIP."""
    head, _, body = data.lstrip(b"\r\n").partition(b"\r\n\r\n")
    start, *lines = re.sub(r"\r\n[ \t]+", " ", head.decode(errors="replace")).split("\r\n")
    pairs = ((name.strip().lower(), value.strip()) for name, _, value in (x.partition(":") for x in lines))
    packet = Packet(start, tuple((_COMPACT.get(name, name), value) for name, value in pairs), body)
    whole = all(packet[name] for name in ("via", "from", "to", "call-id"))
    return packet if whole and _START.fullmatch(start) and _SEQUENCE.fullmatch(packet["cseq"]) else None


def parameter(header: str, name: str) -> str:
    """One that follows the address, such as `tag`; not one inside its angle brackets."""
    found = re.search(rf";\s*{name}\s*=\s*([^;,\s]+)", header.rpartition(">")[2], re.IGNORECASE)
    return found[1] if found else ""


def uri_in(header: str) -> str:
    bracketed = re.search(r"<([^<>]*)>[^<>]*$", header)
    return bracketed[1] if bracketed else header.partition(";")[0].strip()
