"""Chooses each guardian's `<info>` and language, and puts the message into words (rules 5, 9 and 11)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from zoneinfo import ZoneInfo

from broker.cap.model import Alert, Info, MsgType, Status
from broker.cap.threat import Threat
from broker.channel import Message, Purpose, Wording
from broker.languages import best_language
from broker.relay.moving.marks import band_of
from broker.settings import Settings

_MARKS = {Status.EXERCISE: "drill", Status.TEST: "test"}


@dataclass(frozen=True)
class StoredAlert:
    """Holds a stored alert, parsed, with the ids and the reply code that the hub gave it."""

    public_id: str
    incident_id: str
    alert: Alert
    cap: bytes
    reply_code: int | None
    open_until: datetime | None = None  # see `Message.open_until`


@dataclass(frozen=True)
class Recipient:
    """Holds all that makes one device's message differ from another's."""

    purpose: Purpose
    infos: Sequence[Info]  # those that cover the community
    earlier: Sequence[Info]  # those of the warning that this follows up
    priority: int
    language: str | None
    reminder: bool = False
    carry_to: str | None = None
    arrives_at: datetime | None = None  # of a moving threat
    wants_answer: bool = True
    routine: bool = False  # see `Message.routine`


def make_message(settings: Settings, stored: StoredAlert, to: Recipient) -> Message:
    """Puts an alert into words for one recipient."""
    wanted = [to.language, *settings.hub.languages] if to.language else list(settings.hub.languages)
    chosen = choose(to.infos, wanted)
    info = chosen[0] if chosen else None
    earlier = next(iter(choose(to.earlier, wanted)), None)
    # The fixed phrases are in the guardian's language even where the alert is not.
    language = settings.phrasebook.language_for(
        [tag for tag in (to.language, info.language if info else None, *wanted) if tag]
    )
    phrases = settings.phrasebook[language]

    if to.purpose is Purpose.CANCEL:
        wording = _cancellation(stored.alert, info, earlier)
    elif info is None:
        note = stored.alert.note if not stored.alert.infos else None
        wording = Wording(event=_plain(earlier.event if earlier else None), description=_plain(note))
    else:
        wording = _advice(info, chosen[1:])
    asks = (
        to.purpose is Purpose.WARNING and stored.reply_code is not None and to.wants_answer and not to.routine
    )
    wording = replace(
        wording,
        drill=phrases[mark] if (mark := _MARKS.get(stored.alert.status)) else "",
        lead=" ".join([*_lead(stored, to, phrases), *_motion(settings, stored, to, info, phrases)]),
        reply=phrases["reply"].replace("{code}", str(stored.reply_code)) if asks else "",
    )
    return Message(
        alert_id=stored.public_id,
        incident_id=stored.incident_id,
        alert=stored.alert,
        cap=stored.cap,
        purpose=to.purpose,
        info=info,
        wording=wording,
        language=language,
        phrases=phrases,
        priority=to.priority,
        reminder=to.reminder,
        carry_to=to.carry_to,
        open_until=stored.open_until,
        routine=to.routine,
    )


def choose(infos: Sequence[Info], wanted: Sequence[str]) -> list[Info]:
    """Chooses one language for each degree of severity, most severe first.

    Choosing the language first could hide an extreme warning behind a mild one that was translated.
    """
    chosen: list[Info] = []
    for degree in sorted({Threat.of(info).severity for info in infos}, reverse=True):
        alike = [info for info in infos if Threat.of(info).severity == degree]
        language = best_language((info.language for info in alike), wanted) or alike[0].language
        chosen += sorted((info for info in alike if info.language == language), key=Threat.of, reverse=True)
    return chosen


def events_of(settings: Settings, infos: Sequence[Info], language: str | None) -> list[str]:
    """Names the hazards of a warning for one reader, gravest first."""
    wanted = [language, *settings.hub.languages] if language else settings.hub.languages
    return [_plain(info.event) or _plain(info.headline) for info in choose(infos, wanted)]


def _plain(text: str | None) -> str:
    """Puts a text on one line.

    Agencies wrap and indent their text for teleprinters, which costs an SMS dearly.
    """
    return " ".join((text or "").split())


def _advice(info: Info, lesser: Sequence[Info]) -> Wording:
    event, headline = _plain(info.event), _plain(info.headline)
    others = dict.fromkeys((_plain(other.event), _plain(other.instruction)) for other in lesser)
    others.pop((event, _plain(info.instruction)), None)
    return Wording(
        event=event or headline,
        headline=headline if event and headline.casefold() != event.casefold() else "",
        instruction=_plain(info.instruction),
        also="\n".join(": ".join(filter(None, other)) for other in others),
        description=_plain(info.description),
    )


def _cancellation(alert: Alert, info: Info | None, earlier: Info | None) -> Wording:
    """Words a Cancel.

    Many Cancels repeat the warning's `<info>`, whose call to act must not follow the word "cancelled".
    """

    def new(piece: str) -> str:
        text = _plain(getattr(info, piece, None))
        return "" if text == _plain(getattr(earlier, piece, None)) else text

    named = earlier or info
    return Wording(
        event=_plain(named.event if named else None),
        headline=new("headline"),
        instruction=new("instruction"),
        description=_plain(alert.note) or new("description"),
    )


def _lead(stored: StoredAlert, to: Recipient, phrases: Mapping[str, str]) -> list[str]:
    lead = []
    if to.reminder:
        lead.append(phrases["reminder"])
    if to.carry_to:
        lead.append(phrases["carry"].replace("{community}", to.carry_to))
    if stored.open_until and to.purpose is Purpose.UNCOVERED:
        lead.append(phrases["motion_ended"])
    elif to.purpose not in (Purpose.WARNING, Purpose.NOTICE, Purpose.TEST):
        lead.append(phrases[to.purpose])
    elif stored.alert.msg_type is MsgType.UPDATE and to.earlier:
        lead.append(phrases["update"])
    return lead


def _motion(
    settings: Settings, stored: StoredAlert, to: Recipient, info: Info | None, phrases: Mapping[str, str]
) -> list[str]:
    """Gives a moving warning's band and time of arrival, as one line."""
    if not (stored.open_until and info and to.purpose is Purpose.WARNING):
        return []
    band, count = band_of(info)
    line = [phrases["motion_outer" if band else "motion_core"]] if count > 1 else []
    if to.arrives_at:
        zone = settings.hub.zone
        time = to.arrives_at.astimezone(ZoneInfo(zone)).strftime("%H:%M UTC" if zone == "UTC" else "%H:%M")
        line.append(phrases["motion_arrival"].replace("{time}", time))
    return line
