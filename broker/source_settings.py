"""The settings of a source: `[sources.NAME]`."""

import re
from datetime import timedelta
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from broker.cap.model import Severity
from broker.channel import Duration, Secret, SettingsPath
from broker.channel.mqtt.link import MqttSettings
from broker.channel.settings import Section


def _web_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or " " in url:
        raise ValueError('must be a web address such as "https://alerts.example.org/rss.xml"')
    return url


def _host(host: str) -> str:
    if not re.fullmatch(r"([\w.-]+|\[[\da-fA-F:]+\])(:\d{1,5})?", host) or urlsplit(f"//{host}").port == 0:
        raise ValueError(f'"{host}" is not a host such as "cap.example.org" or "cap.example.org:8443"')
    return host


def _area(area: object) -> object:
    match area:
        case "roster":
            return area
        case [int() | float(), int() | float(), int() | float(), int() | float()]:
            south, west, north, east = area
            if -90 <= south < north <= 90 and max(abs(west), abs(east)) <= 180 and west != east:
                return area
    raise ValueError('must be "roster", or [south, west, north, east] in degrees')


WebAddress = Annotated[str, AfterValidator(_web_address)]
Words = tuple[Annotated[str, Field(min_length=1)], ...]


class Subscription(MqttSettings):
    topic: str = Field(min_length=1)
    ack_topic: str | None = Field(default=None, pattern=r"^[^+#$][^+#]*$")


class SourceSettings(Section):
    url: WebAddress | None = None
    mqtt: Subscription | None = None
    secret: Secret | None = None  # of a webhook

    every: Duration = timedelta(minutes=1)
    timeout: Duration = timedelta(seconds=10)
    max_bytes: int = Field(default=20_000_000, ge=1)
    hosts: tuple[Annotated[str, AfterValidator(_host)], ...] = ()
    alarm_after: int = Field(default=3, ge=1)  # failures in a row
    max_silence: Duration | None = None

    action: Literal["hold", "relay"] = "hold"
    area: Annotated[Literal["roster"] | tuple[float, float, float, float], BeforeValidator(_area)] | None = (
        None
    )
    min_severity: Severity | None = None
    events: Words = ()

    senders: Words = ()
    certificates: tuple[SettingsPath, ...] = ()
    require_signature: bool = False
    ack_url: WebAddress | None = None

    @model_validator(mode="after")
    def _has_one_way_in(self) -> Self:
        if sum(way is not None for way in (self.url, self.mqtt, self.secret)) != 1:
            raise ValueError("give just one of url (a feed), mqtt (a subscription) and secret (a webhook)")
        if self.ack_url and self.mqtt and self.mqtt.ack_topic:
            raise ValueError("give ack_url or mqtt.ack_topic, not both")
        return self

    @property
    def kind(self) -> str:
        return "feed" if self.url else "mqtt" if self.mqtt else "webhook"

    @property
    def wants_acks(self) -> bool:
        return bool(self.ack_url or (self.mqtt and self.mqtt.ack_topic))
