"""The result as JSON."""

from collections.abc import Mapping
from typing import Any

from broker.scoring.advice.additions import Addition, Need
from broker.scoring.communities import FAILED, DeviceScore
from broker.scoring.drill import MINUTE, NEVER, Drill
from broker.scoring.effectiveness import alerting, cap_compliance
from broker.scoring.groups import Group
from broker.scoring.intervals import Estimate
from broker.scoring.report import arithmetic, words
from broker.scoring.result import Result

Json = dict[str, Any]


def as_json(result: Result) -> Json:
    """A value for `json.dumps`. What was not observed is None; a time that never came is "never"."""
    drill = result.drill
    names = {community.key: community.name for community in drill.communities}
    return {
        **_about(drill),
        "summary": [words.headline(result), *words.findings(result)],
        "notes": words.cautions(result),
        "devices": [_device(device, names[device.observation.community], drill) for device in result.devices],
        "channels": [{"channel": name, **_group(group)} for name, group in result.channels.items()],
        "models": [{"model": name, **_group(group)} for name, group in result.models.items()],
        "combinations": [
            {
                "models": list(ranked.models),
                **_group(ranked.group),
                **_estimate("backup_R", ranked.backup),
                "merit": ranked.merit,
                "thin": ranked.thin,
            }
            for ranked in result.combinations
        ],
        "communities": [_community(need, drill) for need in result.needs],
        "trend": [
            {
                **_about(point.drill),
                "communities": len(point.drill.communities),
                "in_time": point.in_time,
                "median_minutes": point.minutes,
                **_estimate("R", point.r),
                "channels": [{"channel": name, **_estimate("R", r)} for name, r in point.channels.items()],
            }
            for point in result.trend
        ],
        "spending": [
            {
                "community": purchase.community.community.name,
                "key": purchase.community.community.key,
                **_addition(purchase.addition),
                "price": purchase.price,
                "spent": purchase.spent,
            }
            for purchase in result.purchases
        ],
        "without": [
            {
                "channels": list(replay.channels),
                "unreached": [score.label for score in replay.unreached],
                "uncertain": [score.label for score in replay.uncertain],
            }
            for replay in result.replays
        ],
    }


def time_of(minutes: float | None) -> float | str | None:
    return "never" if minutes == NEVER else minutes


def _about(drill: Drill) -> Json:
    return {
        "title": drill.title,
        "at": drill.at.isoformat() if drill.at else None,
        "simulated": drill.simulated,
        "real": drill.real,
        "hazard_minutes": drill.hazard_duration / MINUTE,
        "benchmark_minutes": drill.benchmark / MINUTE,
    }


def _estimate(name: str, found: Estimate | None) -> Json:
    return {name: found and found.mean, f"{name}_interval": found and [found.low, found.high]}


def _group(group: Group[Any]) -> Json:
    return {
        "n": group.n,
        "unobserved": group.unobserved,
        **_estimate("R", group.r),
        **_estimate("G", group.g),
        "alerting": group.alerting,
        "cap_compliance": group.cap_compliance,
        "parts": group.parts,
    }


def _parts(parts: Mapping[str, float]) -> Json:
    return {
        "alerting": alerting(parts) if parts else None,
        "cap_compliance": cap_compliance(parts) if parts else None,
        "parts": parts,
    }


def _device(device: DeviceScore, community: str, drill: Drill) -> Json:
    seen = device.observation
    return {
        "community": community,
        "model": seen.model_name,
        "channel": seen.channel,
        "Rc": device.rc,
        "Re": device.re,
        "R": device.r,
        "G": device.g,
        **_parts(device.parts),
        "key": seen.community,
        "device": seen.device,
        "network": seen.depends_on,
        "received": seen.received,
        "minutes": time_of(seen.minutes),
        "acknowledged": time_of(seen.acknowledged),
        "signal_bars": seen.signal_bars,
        "failure": seen.failure,
        "sources": dict(seen.sources),
        "arithmetic": arithmetic.device_r(device, drill),
    }


def _addition(addition: Addition) -> Json:
    return {"model": addition.model, "network": addition.network, "gain": addition.gain, "n": addition.n}


def _community(need: Need, drill: Drill) -> Json:
    score = need.community
    observed = sum(device.r is not None for device in score.devices)
    return {
        "community": score.community.name,
        "key": score.community.key,
        "place": score.community.place,
        "population": score.community.population,
        "models": list(score.models),
        "through": score.ally and score.ally.label,
        "outcome": score.outcome.value,
        "why": words.why(score) if score.outcome in FAILED else None,
        "n": observed,
        "unobserved": len(score.devices) - observed,
        "R": score.r,
        "G": score.g,
        **_parts(score.parts),
        "backup_R": score.backup,
        "minutes": time_of(score.minutes),
        "acknowledged": time_of(score.acknowledged),
        "sources": dict(score.community.sources),
        "arithmetic": arithmetic.community_r(score, drill),
        "single_point_of_failure": need.single_network,
        "add": need.best and _addition(need.best),
        "advice": words.advice(need),
    }
