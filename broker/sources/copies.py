"""The hub's own copy of another agency's alert, with translations and credit to its origin."""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import shapely

from broker.cap.model import (
    UNREADABLE_SHAPE,
    Alert,
    Area,
    Category,
    Info,
    MsgType,
    NamedValue,
    Polygon,
    Reference,
)
from broker.cap.times import format_time
from broker.channel.settings import Section
from broker.errors import InputError
from broker.geo.area import geocodes_of, region_of
from broker.languages import best_language, primary
from broker.relay.rules.facts import ORIGIN

TEXTS = ("event", "headline", "description", "instruction")


class Translation(Section):
    info: int = 0  # the position of the `<info>` that it translates
    language: str
    event: str
    headline: str = ""
    description: str = ""
    instruction: str = ""


def hazards(alert: Alert, languages: Sequence[str]) -> list[dict[str, int]]:
    """For each thing that the alert says, the position of its `<info>` in each language; the best first."""
    groups: dict[object, list[dict[str, int]]] = {}
    for position, info in enumerate(alert.infos):
        where = frozenset((area.polygons, area.circles, area.geocodes) for area in info.areas)
        alike = groups.setdefault((where, info.severity, info.urgency, info.is_warning), [])
        group = next((one for one in alike if info.language not in one), None)
        if group is None:
            alike.append(group := {})
        group[info.language] = position
    found = [group for alike in groups.values() for group in alike]
    return [{(best := best_language(g, ("en", *languages)) or next(iter(g))): g[best]} | g for g in found]


def plan(
    sender: str, now: datetime, ties: Sequence[Reference], translations: Sequence[Translation]
) -> dict[str, Any]:
    """Stored, so that the same copy is made again after a crash."""
    return {
        "sender": sender,
        "identifier": f"relay-{secrets.token_hex(8)}",
        "sent": now.replace(microsecond=0).isoformat(),
        "references": [[key.sender, key.identifier, key.sent.isoformat()] for key in ties],
        "translations": [translation.model_dump() for translation in translations],
    }


def copy_of(original: Alert, own: Mapping[str, Any]) -> Alert:
    """Raises InputError."""
    ties = tuple(Reference(who, what, datetime.fromisoformat(at)) for who, what, at in own["references"])
    sent = datetime.fromisoformat(own["sent"])
    origin = f"{original.sender},{original.identifier},{format_time(original.sent)}"
    areas_sent = own.get("areas_sent") or [()] * len(original.infos)
    infos = [
        _credited(_without(info, gone), original.sender, origin, sent)
        for info, gone in zip(original.infos, areas_sent, strict=True)
    ]
    models = [*range(len(infos)), *(one["info"] for one in own["translations"])]
    for translation in (Translation(**one) for one in own["translations"]):
        if not 0 <= translation.info < len(original.infos):
            raise InputError(f"translations: the alert has no <info> at position {translation.info}")
        model = infos[translation.info]
        if primary(translation.language) == primary(model.language):
            raise InputError(f"translations: that <info> is in {model.language} already")
        if fault := next(iter(missing(model, translation.model_dump())), None):
            raise InputError(f"translations: the {fault} is missing in {translation.language}")
        texts: dict[str, Any] = {name: getattr(translation, name).strip() or None for name in TEXTS}
        infos.append(replace(model, language=translation.language, resources=(), **texts))
    kept = [info for info, n in zip(infos, models, strict=True) if info.areas or not areas_sent[n]]
    if original.is_follow_up and not ties:
        # As an Alert, a Cancel's `<info>`s would be warnings, and an all-clear would be heard by itself.
        is_update = original.msg_type is MsgType.UPDATE
        if not (kept := [info for info in kept if is_update and not info.is_all_clear]):
            raise InputError("It ends a warning that has not been relayed, so there is nobody to tell.")
    return replace(
        original,
        sender=own["sender"],
        identifier=own["identifier"],
        sent=sent,
        msg_type=original.msg_type if ties else MsgType.ALERT,
        references=ties,
        source=original.sender,
        # The original's codes claim profiles that the copy may not meet.
        codes=() if kept else (f"{ORIGIN}:{origin}",),
        infos=tuple(kept),
    )


def _without(info: Info, positions: Sequence[int]) -> Info:
    return replace(info, areas=tuple(area for n, area in enumerate(info.areas) if n not in positions))


def missing(original: Info, texts: Mapping[str, str]) -> list[str]:
    """A guardian gets one language only, so a translation may not leave out what to do."""
    needed = ("event", "instruction") if original.instruction else ("event",)
    return [name for name in needed if not texts[name].strip()]


def bare(copy: Alert) -> Alert:
    """For an original that breaks the standard: without its trimmings, and with its rings untangled.

    Every `<info>` and area stays, since they say where a warning or its end applies (rule 9).
    """
    infos = tuple(
        replace(
            info,
            event=info.event.strip() or info.headline or "Alert",
            categories=info.categories or (Category.OTHER,),
            web=None,
            resources=(),
            effective=None,
            onset=None,
            areas=tuple(map(_untangled, info.areas)),
        )
        for info in copy.infos
    )
    return replace(copy, infos=infos, incidents=())


def _untangled(area: Area) -> Area:
    rings: list[Polygon] = []
    for polygon in area.polygons:
        if len(polygon.ring) > 3 and shapely.is_valid(shapely.polygons(polygon.ring)):
            rings.append(polygon)  # as it is, so that a Cancel still repeats its warning's shapes
        elif region := region_of(Area("", polygons=(polygon,))):
            outlines = shapely.get_exterior_ring(shapely.get_parts(region.geometry))
            rings += [Polygon(shapely.get_coordinates(one)[:, ::-1]) for one in outlines if one is not None]
    return replace(area, polygons=tuple(rings))


def _credited(info: Info, sender: str, origin: str, sent: datetime) -> Info:
    # An all-clear takes effect whatever its own expiry (rule 10).
    has_lapsed = info.clears([info.event]) and info.expires is not None and info.expires <= sent
    return replace(
        info,
        sender_name=info.sender_name or sender,
        expires=None if has_lapsed else info.expires,
        parameters=(*info.parameters, NamedValue(ORIGIN, origin)),
        areas=tuple(part for area in info.areas for part in _whole(area)),
    )


def _whole(area: Area) -> Iterator[Area]:
    """Marks an area that lost a shape, so that the copy leaves the same doubt as the original.

    Geocodes stand in for that shape (rule 13). Other systems do not know the mark, so for them the geocodes
    get an area of their own.
    """
    yield replace(area, geocodes=(*area.geocodes, UNREADABLE_SHAPE)) if area.dropped_shapes else area
    if area.dropped_shapes and geocodes_of(area) and (area.polygons or area.circles):
        yield Area(area.description, geocodes=geocodes_of(area))
