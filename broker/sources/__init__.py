"""Alerts from other agencies: feeds, MQTT and webhooks, filtered, and relayed or held for an operator."""
