"""CAP to subscribers on an MQTT broker, and the connection that sirens and stations share."""

from adapters.mqtt.adapter import MqttAdapter

__all__ = ["MqttAdapter"]
