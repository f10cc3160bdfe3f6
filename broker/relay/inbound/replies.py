"""Reads a text reply as an acknowledgment, a report from the village, or both."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa

from broker.channel import Purpose, Reply
from broker.channel.phrases import Phrasebook
from broker.relay.inbound.acknowledgments import About, acknowledge
from broker.settings import Settings
from broker.store import events
from broker.store.events import Kind
from broker.store.relay import deliveries, reply_lookup
from broker.store.relay.reply_lookup import TargetWithCode
from broker.store.relay.states import State
from broker.store.rows import storable

_LONGEST_REPORT = 2000
_LONGEST_CODE = 6


@dataclass(frozen=True)
class Understood:
    """Holds what the text of a reply was found to say."""

    numbers: tuple[int, ...]
    yes: bool
    started: bool
    says_more: bool  # it has words beyond those of an answer


_A_REPORT = Understood((), yes=False, started=False, says_more=True)


def understand(text: str, phrasebook: Phrasebook) -> Understood:
    """Reads a reply, whatever its letter case, spacing, punctuation and script of digits."""
    tokens = _tokens(text)
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if not words and all(len(number) == 1 for number in numbers):
        numbers = ["".join(numbers)] if numbers else []  # "1 2"
    rest, started = _without(words, phrasebook.words("started_words"))
    rest, yes = _without(rest, phrasebook.words("yes_words"))
    codes = tuple(int(number) for number in numbers if len(number) <= _LONGEST_CODE)
    # In a sentence, "started" may be about the flood and not the plan.
    says_more = bool(rest) or len(codes) < len(numbers) or "?" in text
    return Understood(codes, (yes or started) and not says_more, started and not says_more, says_more)


def _tokens(text: str) -> list[str]:
    kept = []
    for character in unicodedata.normalize("NFKC", text).casefold():
        category = unicodedata.category(character)
        if category != "Cf":  # joiners vary with the keyboard
            kept.append(character if category[0] in "LM" or category == "Nd" else " ")
    return re.findall(r"\d+|[^\d ]+", "".join(kept))


def _without(words: list[str], phrases: Iterable[str]) -> tuple[list[str], bool]:
    """Removes the phrases from `words`, and says whether any was there."""
    line = whole = "".join(f"<{word}>" for word in words)
    for phrase in sorted(phrases, key=len, reverse=True):
        line = line.replace("".join(f"<{word}>" for word in _tokens(phrase)), "")
    return re.findall("<(.+?)>", line), line != whole


def record_reply(
    connection: sa.Connection, settings: Settings, now: datetime, channel: str, reply: Reply
) -> None:
    reply = replace(reply, address=storable(reply.address))
    text = reply.text[:_LONGEST_REPORT]
    devices = reply_lookup.devices_at(connection, reply.address, channel)
    if not devices:
        detail = f"from {reply.address}, which is not in the roster: {text}"
        events.append(connection, now, f"channel:{channel}", Kind.REPORT, detail, attention=True)
        return

    understood = _A_REPORT if reply.is_report else understand(text, settings.phrasebook)
    recent = reply_lookup.targets_for(
        connection, reply.address, Purpose.WARNING, now - settings.limits.alert_life
    )
    attempts = reply_lookup.attempts_on(
        connection, [row.id for row in recent], [device.id for device in devices]
    )
    tried = {attempt.target_id for attempt in attempts}
    own = {device.community_id: device for device in reversed(devices)}
    # A guardian may have had the code by radio, but an ally can only answer a request that was made.
    recent = [row for row in recent if row.community_id in own or row.id in tried]
    standing = [row for row in recent if row.current and row.expires_at > now]
    if understood.numbers:
        answered = _coded(recent, understood.numbers)
    elif understood.yes:
        answered = _the_open_one([row for row in standing if row.id in tried], set(own), understood.started)
    else:
        answered = []

    for row in answered:
        device = own.get(row.community_id, devices[0])
        last = next(
            (a for a in reversed(attempts) if (a.target_id, a.device_id) == (row.id, device.id)), None
        )
        actor = f"device:{device.id}"
        if last and last.channel == channel and last.state == State.SENT:
            which = deliveries.with_ids([last.id])
            deliveries.move(connection, which, State.DELIVERED, now, actor, "a person answered it")
        about = About(row.alert_id, row.community_id, device.id, last.id if last else None)
        acknowledge(
            connection,
            now,
            actor,
            row.id,
            about,
            activated=understood.started,
            by_ally=row.community_id not in own,
        )

    unmatched = set(understood.numbers) - {row.reply_code for row in answered}
    if not answered or understood.says_more or unmatched:
        device, latest = devices[0], next(iter(answered or standing), None)
        events.append(
            connection,
            now,
            f"device:{device.id}",
            Kind.REPORT,
            text,
            attention=True,
            alert_id=latest.alert_id if latest else None,
            community_id=device.community_id,
            device_id=device.id,
        )


def _coded(recent: Sequence[TargetWithCode], codes: Sequence[int]) -> list[TargetWithCode]:
    """Returns the targets of the newest incident with each code. A moving warning's alerts all share one."""
    newest = {row.reply_code: row.incident_id for row in reversed(recent) if row.reply_code in codes}
    return [row for row in recent if newest.get(row.reply_code) == row.incident_id]


def _the_open_one(standing: Sequence[TargetWithCode], own: set[int], started: bool) -> list[TargetWithCode]:
    """Returns the targets that a plain yes acknowledges.

    There are none unless it can mean just one incident.
    """

    def is_open(row: TargetWithCode) -> bool:
        if row.community_id not in own:
            return not (row.ally_acknowledged_at or row.acknowledged_at)
        return not (row.activated_at if started else row.acknowledged_at)

    candidates = [row for row in standing if is_open(row)] or list(standing)
    return candidates if len({row.incident_id for row in candidates}) == 1 else []
