"""Sirens and remote alarm devices, commanded by signed frames over MQTT or SMS."""

from adapters.siren.adapter import SirenAdapter

__all__ = ["SirenAdapter"]
