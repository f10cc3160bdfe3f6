"""Each score written out, so that it can be checked with a pencil."""

from collections.abc import Mapping

from broker.scoring.communities import CommunityScore, DeviceScore, Outcome
from broker.scoring.drill import MINUTE, NEVER, Drill
from broker.scoring.effectiveness import effectiveness
from broker.scoring.reliability import efficiency

PART_NAMES = {
    "active_alert": "active alert",
    "full_cap": "full CAP",
    "two_way": "two-way",
    "daily_use": "daily use",
}


def number(value: float) -> str:
    return f"{round(value, 4):.10g}"


def device_r(device: DeviceScore, drill: Drill) -> str:
    return _r(device.observation.received, device.observation.minutes, drill)


def community_r(score: CommunityScore, drill: Drill) -> str:
    if not score.devices:
        through = f"No device; hears through {score.ally.label}. " if score.ally else "No device. "
        received = None if score.outcome is Outcome.UNKNOWN else score.outcome is not Outcome.UNREACHED
        return through + _r(received, score.minutes, drill)
    if score.r is None:
        return "No device has an R, so the community has none"
    known = [number(device.r) for device in score.devices if device.r is not None]
    missing = len(score.devices) - len(known)
    aside = f"; {missing} not observed, so it may be higher" if missing else ""
    return f"R = best of {', '.join(known)} = {number(score.r)}{aside}"


def g(parts: Mapping[str, float], *, named: bool = True) -> str:
    if not parts:
        return "No G without a device from the catalogue"
    factors = (
        f"{number(score)} {PART_NAMES.get(name, name)}" if named else number(score)
        for name, score in parts.items()
    )
    aside = "" if "signal" in parts else "; signal left out"
    return f"G = {' × '.join(factors)} = {number(effectiveness(parts))}{aside}"


def signal(device: DeviceScore) -> str:
    seen = device.observation
    if seen.signal_bars is None or seen.model is None or seen.model.min_bars is None:
        return ""
    bars, least = number(seen.signal_bars), number(seen.model.min_bars)
    if seen.signal_bars < seen.model.min_bars:
        return f"signal = 0, as {bars} is under the minimum of {least} bars"
    return f"signal = 1 / (1 + e^({least} − {bars})) = {number(device.parts['signal'])}"


def _r(received: bool | None, minutes: float | None, drill: Drill) -> str:
    if received is None:
        return "Not observed, so there is no R"
    if not received:
        return "R = 0, as the alert did not arrive (Rc = 0)"
    if minutes is None:
        return "Rc = 1, but the plan's start was not observed, so there is no R"
    if minutes == NEVER:
        return "R = Rc × Re = 1 × 0 = 0, as the plan never started"
    duration, benchmark = drill.hazard_duration / MINUTE, drill.benchmark / MINUTE
    t, total, e = map(number, (minutes, duration, benchmark))
    if minutes > duration:
        return f"R = Rc × Re = 1 × 0 = 0, as t = {t} min is past T = {total}"
    if minutes <= benchmark:
        return f"R = Rc × Re = 1 × 1 = 1, as t = {t} min is within E = {e}"
    return (
        f"R = Rc × Re = 1 × (1 − ({t} − {e}) / {total}) = {number(efficiency(minutes, duration, benchmark))}"
    )
