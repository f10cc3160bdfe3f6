"""The hub: it checks CAP alerts, relays them to communities and scores the result."""

from broker import renamed

renamed.install()
