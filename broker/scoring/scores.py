"""Scores what was observed of each device, and averages the scores by channel."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import timedelta
from statistics import fmean

from broker.scoring.catalogue import Model
from broker.scoring.effectiveness import effectiveness, parts_of
from broker.scoring.reliability import efficiency


@dataclass(frozen=True)
class Observation:
    community: str
    channel: str
    model: Model | None
    received: bool | None  # None where nobody can tell, which is never scored as 0 or 1
    taken: timedelta | None  # until the response plan started; None if it did not
    signal_bars: float | None = None


@dataclass(frozen=True)
class DeviceScore:
    observation: Observation
    rc: float | None
    re: float | None
    r: float | None
    g: float | None


@dataclass(frozen=True)
class ChannelScore:
    channel: str
    n: int  # devices observed
    unobserved: int
    r: float | None
    g: float | None


def score_device(observation: Observation, hazard_duration: timedelta, benchmark: timedelta) -> DeviceScore:
    model = observation.model
    g = effectiveness(parts_of(model, observation.signal_bars)) if model else None
    if observation.received is None:
        return DeviceScore(observation, None, None, None, g)
    rc = float(observation.received)
    re = efficiency(observation.taken, hazard_duration, benchmark)
    return DeviceScore(observation, rc, re, rc * re, g)


def score_channels(devices: Iterable[DeviceScore]) -> list[ChannelScore]:
    by_channel = defaultdict(list)
    for device in devices:
        by_channel[device.observation.channel].append(device)
    scores = []
    for channel, own in sorted(by_channel.items()):
        r = [device.r for device in own if device.r is not None]
        g = [device.g for device in own if device.g is not None]
        scores.append(ChannelScore(channel, len(r), len(own) - len(r), _mean(r), _mean(g)))
    return scores


def _mean(values: Sequence[float]) -> float | None:
    return fmean(values) if values else None
