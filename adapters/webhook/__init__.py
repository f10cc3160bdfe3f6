"""The `webhook` adapter: CAP posted to each device's own URL."""

from adapters.webhook.adapter import WebhookAdapter

__all__ = ["WebhookAdapter"]
