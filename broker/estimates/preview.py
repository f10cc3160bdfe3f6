"""Shows what each channel would say in each language, without sending anything."""

from collections import defaultdict
from dataclasses import dataclass, replace

from broker.cap.model import Alert, Area, Info, MsgType, ResponseType, Status
from broker.cap.threat import Threat
from broker.channel import Purpose
from broker.languages import language_of
from broker.relay.messages.links import idle_adapter
from broker.relay.messages.wording import Recipient, StoredAlert, make_message
from broker.relay.rules.channel_policy import barred_channels
from broker.relay.rules.priority import priority
from broker.settings import Settings

_EXAMPLE_CODE = 12
EXAMPLE_COMMUNITY = "Village name"  # stands for the name that each guardian sees, and has a usual length


@dataclass(frozen=True)
class Preview:
    channel: str
    adapter: str
    area: str
    language: str
    text: str
    parts: int
    seconds: float | None
    withheld: str | None  # why this channel would not carry it


def preview(settings: Settings, alert: Alert, cap: bytes) -> list[Preview]:
    stored = StoredAlert("preview", "preview", alert, cap, _EXAMPLE_CODE)
    languages = {
        language_of(tag): tag for tag in (*(info.language for info in alert.infos), *settings.hub.languages)
    }
    by_area: dict[str, list[Info]] = defaultdict(list)
    names: dict[tuple[Area, ...], str] = {}
    for info in alert.infos:
        # Translations describe one area in different words.
        ground = tuple(Area("", area.polygons, area.circles, area.geocodes) for area in info.areas)
        by_area[names.setdefault(ground, "; ".join(area.description for area in info.areas))].append(info)

    previews = []
    for name, channel in settings.channels.items():
        adapter = idle_adapter(settings, bytes(32), name)
        for area, infos in (by_area or {"": []}).items():
            purpose, infos = _purpose(alert, infos)
            withheld = _withheld(settings, name, alert, purpose, infos)
            for language in languages.values():
                # The warning that a follow-up refers to is not at hand, so an Update's own text stands in.
                earlier = infos if alert.msg_type is MsgType.UPDATE else ()
                to = Recipient(purpose, infos, earlier, priority(alert.status, infos), language)
                if not (channel.abilities.broadcast or channel.abilities.area):
                    to = replace(to, community=EXAMPLE_COMMUNITY)
                said = adapter.render(make_message(settings, stored, to))
                about = (name, channel.settings.adapter, area, language)
                previews.append(Preview(*about, said.text, said.parts, said.seconds, withheld))
    return previews


def _purpose(alert: Alert, infos: list[Info]) -> tuple[Purpose, list[Info]]:
    if alert.msg_type is MsgType.CANCEL:
        return Purpose.CANCEL, infos
    if warnings := [info for info in infos if not info.is_all_clear]:
        return Purpose.WARNING, warnings
    if not infos:
        return Purpose.UNCHANGED, infos
    clears = alert.is_follow_up or any(ResponseType.ALL_CLEAR in info.response_types for info in infos)
    return Purpose.ALL_CLEAR if clears else Purpose.NOTICE, infos


def _withheld(settings: Settings, name: str, alert: Alert, purpose: Purpose, infos: list[Info]) -> str | None:
    if alert.status not in (Status.ACTUAL, Status.EXERCISE):
        return f"a {alert.status} message is sent to nobody"
    if alert.msg_type in (MsgType.ACK, MsgType.ERROR):
        return f"an {alert.msg_type} is sent to nobody"
    if name in barred_channels(settings, alert.status, alert.scope):
        return f"this channel does not carry a {alert.scope} {alert.status} alert"
    if purpose is Purpose.WARNING and not settings.channels[name].settings.takes(max(map(Threat.of, infos))):
        return "it is below this channel's threshold"
    return None
