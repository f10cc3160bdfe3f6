"""Capacity figures as tables for a terminal."""

from datetime import datetime, timedelta

from rich.console import Group, RenderableType

from broker.cli.screens import Json, table, text
from broker.durations import format_duration


def _time(seconds: float | None) -> str:
    if seconds is None:
        return "-"
    return f"{round(seconds, 3):.3g}s" if seconds < 60 else format_duration(timedelta(seconds=seconds))


def _hour(start: str | None) -> str:
    return f"{datetime.fromisoformat(start):%Y-%m-%d %H:%M} UTC" if start else "-"


def _grades(result: Json) -> RenderableType:
    sites = result["sites"]
    logged = "busy_hour" in sites[0]
    headers = ["Site", "Channels", "Erlangs", "Utilization", "Wait", "Late", "Target", "Needs"]
    rows = (
        [
            site["site"],
            site["channels"],
            f"{site['erlangs']:.2f}",
            *(f"{site[key]:.1%}" for key in ("utilization", "wait_probability", "late_probability")),
            text("met", "green") if site["meets_target"] else text("MISSED", "bold red"),
            site["channels_needed"],
            *([_hour(site["busy_hour"])] if logged else []),
        ]
        for site in sites
    )
    missed = sum(not site["meets_target"] for site in sites)
    summary = text(f"Sites that miss the target: {missed} of {len(sites)}.")
    return Group(table(headers + ["Busy hour from"] * logged, rows), "", summary)


def _talkgroup(result: Json) -> RenderableType:
    named = [(site["site"], site) for site in result["sites"]]
    named += [("Together, Fast-Start", result["fast_start"]), ("Together, All-Start", result["all_start"])]
    rows = (
        (name, "no end" if one["mean_wait"] is None else f"{one['mean_wait']:.3f}", f"{one['threshold']:.1%}")
        for name, one in named
    )
    return table(("Site", "Mean wait, in calls", "Talkgroup threshold"), rows)


def _hub(result: Json) -> RenderableType:
    headers = ("Channel", "Attempts", "Each", "Busy hour from", "Erlangs", "Mean wait", "Longest wait")
    rows = (
        (
            one["channel"],
            one["attempts"],
            _time(one["attempt_seconds"]),
            _hour(one["busy_hour"]),
            "-" if one["erlangs"] is None else f"{one['erlangs']:.3f}",
            _time(one["mean_wait_seconds"]),
            _time(one["longest_wait_seconds"]),
        )
        for one in result["traffic"]
    )
    return Group(text("Measured", "bold"), table(headers, rows), "", *_forecast(result["forecast"]))


def _forecast(forecast: Json) -> list[RenderableType]:
    if not forecast["channels"]:
        return [text("Nobody would be warned.", "bold red")]
    deadline = forecast["deadline_seconds"]
    headers = ["Channel", "Devices", "Ahead", "Each", "Time", "Limited by"]
    rows = (
        [
            one["channel"],
            one["devices"] or "area",
            one["ahead"],
            one["basis"]
            if one["attempt_seconds"] is None
            else f"{_time(one['attempt_seconds'])} {one['basis']}",
            _estimate(one["seconds"], one["attempt_seconds"] is None),
            f"{one['limited_by']} {one[one['limited_by']]:g}" if one["limited_by"] else "-",
            *([_verdict(one)] if deadline else []),
        ]
        for one in forecast["channels"]
    )
    total = _estimate(forecast["seconds"], bool(forecast["unmeasured"]))
    parts: list[RenderableType] = [
        text(f"Time to warn everyone: {total}", "bold"),
        table(headers + ([f"Within {_time(deadline)}?"] if deadline else []), rows),
    ]
    if forecast["unmeasured"]:
        parts += ["", text(f"Not yet measured: {', '.join(forecast['unmeasured'])}. A drill will do that.")]
    return parts


def _estimate(seconds: float | None, is_bound: bool) -> str:
    return "unknown" if seconds is None else f"{'at least' if is_bound else 'about'} {_time(seconds)}"


def _verdict(channel: Json) -> str:
    if channel["meets_deadline"] is not False:
        return "yes" if channel["meets_deadline"] else "unknown"
    if channel["rate_needed"] is None:
        return "NO: one attempt takes longer"
    wanted = [
        f"{key} = {channel[f'{key}_needed']}"
        for key in ("concurrency", "rate")
        if channel[key] and (channel[f"{key}_needed"] or 0) > channel[key]
    ]
    return f"NO: needs {' and '.join(wanted)}"


SCREENS = {"grades": _grades, "talkgroup": _talkgroup, "hub": _hub}
