"""The MQTT connection that channels, sources and stations share."""
