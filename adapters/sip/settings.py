"""The settings of a `sip` channel."""

import re
from datetime import timedelta
from ipaddress import IPv4Address
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from broker.channel import ChannelSettings, Duration, Port, Secret, SettingsPath

_SHORTEST_CALL = timedelta(seconds=30)
_BEFORE_RINGING = timedelta(seconds=20)  # for making the speech


def _written_like(pattern: str, example: str) -> AfterValidator:
    """These values go into SIP headers as they are."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.ASCII):
            raise ValueError(f'"{text}" is not {example}')
        return text

    return AfterValidator(check)


Host = Annotated[str, _written_like(r"[\w.-]+", "a host name or IPv4 address alone, such as sip.example.org")]
User = Annotated[str, _written_like(r"[\w.+~*@-]+", "a SIP user name, such as hub or +94112000000")]
Prefix = Annotated[str, _written_like(r"\+?[0-9*#]*", "a dialling prefix, such as + or 00")]


class SipSettings(ChannelSettings):
    concurrency: int = Field(default=8, ge=1)  # lines
    timeout: Duration = timedelta(minutes=3)
    host: Host
    port: Port = 5060
    domain: Host | None = None
    username: User
    password: Secret | None = None
    caller_id: User | None = None
    number_format: Literal["international", "national"] = "international"
    dial_prefix: Prefix | None = None
    probe: Literal["options", "register"] = "options"
    local_port: Port | None = None
    public_address: IPv4Address | None = None
    rtp_ports: tuple[Port, Port] | None = None
    ring_for: Duration = timedelta(seconds=40)
    max_call: Duration = timedelta(minutes=2)
    redial_after: Duration = timedelta(seconds=20)
    recordings: SettingsPath | None = None
    speech_command: tuple[str, ...] | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _check_room(self) -> Self:
        if self.max_call < _SHORTEST_CALL:
            raise ValueError("max_call must be at least 30s, to hold a warning")
        if self.timeout < (needed := _BEFORE_RINGING + self.ring_for + self.max_call):
            raise ValueError(
                f"timeout must be at least {needed.total_seconds():.0f}s "
                "(ring_for, max_call and 20s), or it would cut calls short"
            )
        if self.rtp_ports and self.rtp_ports[1] - self.rtp_ports[0] + 1 < 2 * self.concurrency:
            raise ValueError(f"rtp_ports must span at least {2 * self.concurrency} ports, two for each line")
        return self
