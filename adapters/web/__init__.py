"""The `web` adapter: a guardian's terminal page, held open at a private link."""

from adapters.web.adapter import WebAdapter

__all__ = ["WebAdapter"]
