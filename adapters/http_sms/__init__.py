"""SMS through an HTTP gateway: Kannel, or another that a template in the settings describes."""

from adapters.http_sms.adapter import HttpSmsAdapter

__all__ = ["HttpSmsAdapter"]
