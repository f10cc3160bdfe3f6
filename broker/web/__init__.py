"""The hub's HTTP side: the API, acknowledgment links and health."""
