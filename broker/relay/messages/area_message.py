"""Makes the message for a channel that serves an area, which says what an alert means place by place."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import shapely

from broker.channel import Ground, Message, OtherWarning, Purpose, Spread
from broker.geo.overlay import joined
from broker.relay.messages.wording import Recipient, StoredAlert, events_of, make_message
from broker.relay.moving.marks import moving_over
from broker.relay.rules.area_verdicts import AreaVerdicts
from broker.relay.rules.ground import Piece
from broker.relay.rules.moving import MovingVerdicts
from broker.relay.rules.verdicts import Verdict, Verdicts
from broker.settings import Settings


def make_area_message(
    settings: Settings, stored: StoredAlert, to: Recipient, verdicts: Verdicts, earlier: frozenset[str]
) -> Message:
    """Makes the message of an incident's only alert, or of a moving warning: their own areas say it all."""
    writer = _Writer(settings, stored, to)
    in_areas, rest = verdicts.placed(), verdicts.elsewhere()
    if stored.open_until:
        in_areas = [each for each in in_areas if each.purpose is Purpose.WARNING]
        rest = MovingVerdicts(verdicts.facts).ended()
    placed = tuple(map(writer.placed, in_areas))
    moving = moving_over(stored.alert, placed) if stored.open_until else None
    return writer.whole(Spread(placed, writer.elsewhere(rest), earlier, writer.expires, moving))


def make_decided_message(
    settings: Settings, stored: StoredAlert, to: Recipient, decided: AreaVerdicts, earlier: frozenset[str]
) -> Message:
    """Makes the message of an alert whose meaning depends on where other alerts' warnings stand."""
    writer = _Writer(settings, stored, to, decided.before)
    placed = {writer.placed(one.verdict, one.ground): one.ground for one in decided.placed}
    elsewhere = writer.elsewhere(decided.elsewhere) if decided.elsewhere else ()
    languages = {message.language for message in (*placed, *elsewhere)}
    ground = Ground(
        placed,
        elsewhere,
        standing=joined([decided.standing, *(one.ground for one in decided.sent_apart)]),
        kept=decided.kept,
        others=tuple(_other_warnings(settings, decided.others, languages)),
    )

    # An adapter that reads no `Ground` has one text for everywhere, so that names every warning it may meet.
    near = [one for one in ground.others if shapely.intersects(one.ground, decided.stood_down)]
    in_areas, rest = decided.for_whole_areas()
    whole_areas = tuple(writer.naming(writer.placed(verdict), near) for verdict in in_areas)
    everywhere = tuple(writer.naming(message, near) for message in writer.elsewhere(rest))
    message = writer.whole(Spread(whole_areas, everywhere, earlier, writer.expires, ground=ground))
    return writer.naming(message, near)


def _other_warnings(settings: Settings, pieces: Sequence[Piece], languages: set[str]) -> list[OtherWarning]:
    """Joins each warning's translations. One that is not public is not named (rule 7)."""
    alike: dict[tuple[int, bytes], list[Piece]] = {}
    for piece in pieces:
        alike.setdefault((piece.alert_id, shapely.to_wkb(piece.ground)), []).append(piece)

    def events(own: Sequence[Piece], language: str) -> tuple[str, ...]:
        return tuple(events_of(settings, [one.info for one in own if one.public], language)) or ("",)

    return [
        OtherWarning(own[0].ground, {tag: events(own, tag) for tag in languages}) for own in alike.values()
    ]


class _Writer:
    """Words one alert's verdicts. The public has no reply code, so the wording has none."""

    def __init__(
        self, settings: Settings, stored: StoredAlert, to: Recipient, before: Sequence[Piece] = ()
    ) -> None:
        self._settings, self._stored, self._to = settings, replace(stored, reply_code=None), to
        self._before = [piece for piece in before if piece.public]
        self.expires: dict[Message, datetime] = {}

    def placed(self, verdict: Verdict, ground: shapely.Geometry | None = None) -> Message:
        """Words a verdict in the language of its `<info>`, as following up the warnings on its ground."""
        here = [one for one in self._before if ground is not None and shapely.intersects(one.ground, ground)]
        return self._word(verdict, self._stored.alert.infos[verdict.infos[0]].language, here or self._before)

    def elsewhere(self, verdict: Verdict) -> tuple[Message, ...]:
        return tuple(self._word(verdict, language, self._before) for language in self._settings.hub.languages)

    def whole(self, spread: Spread) -> Message:
        return replace(make_message(self._settings, self._stored, self._to), spread=spread)

    def naming(self, message: Message, others: Sequence[OtherWarning]) -> Message:
        named = message.naming(others) if message.purpose.stands_down else message
        if message in self.expires:
            self.expires[named] = self.expires[message]
        return named

    def _word(self, verdict: Verdict, language: str, before: Sequence[Piece]) -> Message:
        infos = [self._stored.alert.infos[position] for position in verdict.infos]
        earlier = [piece.info for piece in before] or self._to.earlier
        to = replace(self._to, purpose=verdict.purpose, infos=infos, language=language, earlier=earlier)
        if verdict.purpose is Purpose.WARNING:
            # A place may be hearing of it for the first time, so it is not called an update.
            to = replace(to, priority=verdict.priority, earlier=())
        message = make_message(self._settings, self._stored, to)
        self.expires[message] = verdict.expires
        return message
