"""Turns a story's messages into CAP, and its phones into a roster."""

from datetime import timedelta
from functools import cache

from broker.cap.model import Area, Certainty, Circle, Reference
from tests.alerts import AGENCY, HUB, PLACES, START, alert, coded, info
from tests.relay.model.story import ALLIES, CODED, SEA
from tests.scripted import device

BEGINS = START + timedelta(minutes=1)  # as the manual clock does
_POSITIONS = PLACES | {"Matara": (5.95, 80.54), SEA: (5.0, 83.0)}
_SENDERS = {"agency": AGENCY, "hub": HUB, "other": "other@example.org"}
_RADIUS_KM, _SHORT_BY_KM, _KM_A_DEGREE = 5.0, 0.1, 110.6
_FORMS = {
    "warning": {},
    "news": {"urgency": "Past"},
    "all_clear": {"response": "AllClear"},
    "unlikely": {"urgency": "Past", "certainty": Certainty.UNLIKELY},
    "over": {"urgency": "Past"},
}


def row_of(phone):
    latitude, longitude = _POSITIONS[phone.village]
    codes = f"DISTRICT={phone.village}" if phone.village in CODED else ""
    more = {"step": phone.step, "ally": ALLIES.get(phone.village, ""), "geocodes": codes}
    return device(phone.village, phone.address, latitude=latitude, longitude=longitude, **more)


@cache
def _area(form, name):
    if form in ("district", "zone"):
        return coded(form.upper(), name)
    latitude, longitude = _POSITIONS[name]
    north = (_RADIUS_KM + _SHORT_BY_KM) / _KM_A_DEGREE if form == "edge" else 0
    return Area(f"near {name}", circles=(Circle(round(latitude + north, 5), longitude, _RADIUS_KM),))


def _key(said):
    # Every message was written in the hour before the story begins.
    return Reference(_SENDERS[said.sender], said.name, START + timedelta(seconds=said.sent - 3600))


def _info(said, part):
    areas = [_area(*piece) for piece in sorted(part.where.pieces)]
    in_words = [Area("the coast")] if said.sent % 20 else []
    fields = {"event": part.event, "severity": part.severity, "response": part.response}
    fields |= {"instruction": part.instruction, "expires": BEGINS + timedelta(seconds=said.expires)}
    return info(*areas or in_words, **fields | _FORMS[part.kind])


def alert_of(said):
    key = _key(said)
    return alert(
        *(_info(said, part) for part in said.parts),
        status="Actual" if said.real else "Exercise",
        msg_type=said.type,
        sender=key.sender,
        identifier=key.identifier,
        sent=key.sent,
        references=tuple(map(_key, said.names)),
    )
