"""Works out what an alert, or the whole roster, would ask of each channel. Nothing is stored or sent."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean

import sqlalchemy as sa

from broker.cap.model import Alert, MsgType
from broker.errors import InputError
from broker.estimates.dry_run import dry_run
from broker.estimates.examples import Example
from broker.estimates.preview import EXAMPLE_CODE
from broker.relay.messages.links import idle_adapter
from broker.relay.messages.wording import StoredAlert, make_message
from broker.relay.planning.position_cache import PositionCache
from broker.relay.rules.verdicts import Verdict
from broker.settings import Settings
from broker.store.relay import usage
from broker.store.relay.usage import DeviceCount

_Wording = tuple[Verdict, str | None]  # with the device's language, all that makes its message differ


@dataclass(frozen=True)
class ChannelLoad:
    """Holds what would be asked of one channel."""

    devices: int
    parts: float | None = None  # of one message, on average; None takes what the channel has carried lately
    seconds: float | None = None  # `Rendering.seconds`, on average
    priority: int | None = None  # queued deliveries below this are passed; None waits for them all


def of_roster(
    connection: sa.Connection, settings: Settings, all_steps: bool = False
) -> dict[str, ChannelLoad]:
    counts = Counter({name: 0 for name, channel in settings.channels.items() if channel.abilities.area})
    usable = [row for row in usage.devices(connection, None) if row.channel in settings.channels]
    for row in usable if all_steps else _first_steps(usable):
        counts[row.channel] += row.devices
    return {name: ChannelLoad(devices) for name, devices in counts.items()}


def of_alert(
    connection: sa.Connection,
    settings: Settings,
    position_cache: PositionCache,
    alert: Alert,
    cap: bytes,
    all_steps: bool = False,
) -> dict[str, ChannelLoad]:
    """Works out an alert's load on each channel.

    It is judged as at the time it was sent, so an old alert serves as a plan.
    """
    run = dry_run(connection, settings, position_cache, alert, alert.sent, even_if_stored=True)
    if alert.msg_type is MsgType.CANCEL and run.recipients and not run.incident:
        raise InputError("a Cancel goes wherever its warning went, so estimate that warning instead")
    wordings: dict[str, Counter[_Wording]] = defaultdict(Counter)
    for plan in run.plans:
        for device in (
            run.recipients.usable(plan.community.id) if run.recipients and all_steps else plan.devices
        ):
            if device.channel in settings.channels:
                wordings[device.channel][plan.verdict, device.language] += 1
    for name, verdicts in run.areas.items():
        wordings[name].update({(verdict, None) for verdict in verdicts})
    stored = StoredAlert("forecast", "forecast", alert, cap, EXAMPLE_CODE)
    return {name: _rendered(settings, stored, name, counts) for name, counts in wordings.items()}


def _first_steps(rows: list[DeviceCount]) -> Iterable[DeviceCount]:
    """Keeps the devices that are tried first. A step with no usable device is passed at once (rule 16)."""
    first: dict[int, int] = {}
    for row in rows:
        first[row.community_id] = min(row.step, first.get(row.community_id, row.step))
    return (row for row in rows if row.step == first[row.community_id])


def _rendered(
    settings: Settings, stored: StoredAlert, channel: str, counts: Counter[_Wording]
) -> ChannelLoad:
    adapter = idle_adapter(settings, bytes(32), channel)
    can, renderings = settings.channels[channel].abilities, []
    for verdict, language in counts:
        to = Example("", verdict).recipient(stored.alert, language, addressed=not (can.broadcast or can.area))
        renderings.append(adapter.render(make_message(settings, stored, to)))
    weights = list(counts.values())
    return ChannelLoad(
        devices=0 if settings.channels[channel].abilities.area else counts.total(),
        parts=fmean([one.parts for one in renderings], weights),
        seconds=fmean([one.seconds or 0 for one in renderings], weights) or None,
        priority=min(verdict.priority for verdict, _ in counts),
    )
