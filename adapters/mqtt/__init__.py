"""CAP to subscribers on an MQTT broker."""

from adapters.mqtt.adapter import MqttAdapter

__all__ = ["MqttAdapter"]
