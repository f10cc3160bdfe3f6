"""Holds what the parts of a running relay share."""

import random
from collections.abc import Callable
from dataclasses import dataclass

from broker.clock import Clock
from broker.relay.messages.cache import Messages
from broker.relay.planning.position_cache import PositionCache
from broker.settings import Settings
from broker.store.engine.database import Database


@dataclass(frozen=True)
class Services:
    settings: Settings
    database: Database
    clock: Clock
    chance: random.Random  # for jitter only
    hub_key: bytes
    holder: str  # this process, as named on its leases
    messages: Messages
    position_cache: PositionCache
    queue_changed: Callable[[], None]  # there may be new work for any channel
