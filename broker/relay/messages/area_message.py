"""Makes the message for a channel that serves an area, which says what an alert means place by place."""

from dataclasses import replace
from datetime import datetime

from broker.channel import Message, Purpose, Spread
from broker.relay.messages.wording import Recipient, StoredAlert, make_message
from broker.relay.moving.marks import moving_over
from broker.relay.rules.moving import MovingVerdicts
from broker.relay.rules.verdicts import Verdict, Verdicts
from broker.settings import Settings


def make_area_message(
    settings: Settings, stored: StoredAlert, to: Recipient, verdicts: Verdicts, earlier: frozenset[str]
) -> Message:
    """Makes the message for a channel that serves an area.

    The public has no reply code, so the wording has none.
    """
    stored = replace(stored, reply_code=None)

    def one(verdict: Verdict, language: str) -> tuple[Message, datetime]:
        infos = [stored.alert.infos[position] for position in verdict.infos]
        recipient = replace(to, purpose=verdict.purpose, infos=infos, language=language)
        if verdict.purpose is Purpose.WARNING:
            # A place may be hearing of it for the first time, so it is not called an update.
            recipient = replace(recipient, priority=verdict.priority, earlier=())
        return make_message(settings, stored, recipient), verdict.expires

    in_areas, rest = verdicts.placed(), verdicts.elsewhere()
    if stored.open_until:
        in_areas, rest = (
            [each for each in in_areas if each.purpose is Purpose.WARNING],
            MovingVerdicts(verdicts.facts).ended(),
        )
    placed = dict(one(verdict, stored.alert.infos[verdict.infos[0]].language) for verdict in in_areas)
    elsewhere = dict(one(rest, language) for language in settings.hub.languages)
    moving = moving_over(stored.alert, placed) if stored.open_until else None
    spread = Spread(tuple(placed), tuple(elsewhere), earlier, placed | elsewhere, moving)
    return replace(make_message(settings, stored, to), spread=spread)
