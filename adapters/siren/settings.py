"""The settings of a `siren` channel."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from adapters.siren.policy import SoundSettings
from adapters.smpp.settings import SmppSettings
from broker.channel.mqtt.link import MqttSettings


class SirenSms(SmppSettings):
    adapter: str = "smpp"

    @model_validator(mode="after")
    def _check_answerable(self) -> Self:
        if not self.takes_replies:
            raise ValueError("source must be a number, so that sirens can send their status to it")
        return self


class SirenSettings(SoundSettings):
    unknown_attempts: int = Field(default=30, ge=1)  # a device drops repeats, so none can be flooded
    mqtt: MqttSettings | None = None
    sms: SirenSms | None = None
    topic: str = "tocsin/sirens"
    text: bool = False  # its devices have a display

    @field_validator("topic")
    @classmethod
    def _check_topic(cls, topic: str) -> str:
        if not (all(topic.split("/")) and topic.isprintable()) or set(topic) & set("+#$"):
            raise ValueError(f'"{topic}" must be a topic such as tocsin/sirens, without + # or $')
        return topic

    @model_validator(mode="after")
    def _check_carrier(self) -> Self:
        if (self.mqtt is None) == (self.sms is None):
            raise ValueError("needs either an mqtt table or an sms table; for both, list two routes")
        return self
