"""Shows what each channel would say in each language, without sending anything."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from broker.cap.model import Alert, MsgType
from broker.estimates.examples import Example, by_area
from broker.languages import language_of
from broker.relay.messages.links import idle_adapter
from broker.relay.messages.wording import StoredAlert, events_of, make_message
from broker.relay.rules.channel_policy import barred_channels, is_relayed
from broker.relay.rules.progress import goes_to_new_devices
from broker.settings import Settings

EXAMPLE_CODE = 12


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


def preview(settings: Settings, alert: Alert, cap: bytes, planned: Sequence[Example] = ()) -> list[Preview]:
    """Renders an alert for each of its areas, or for real communities if any are `planned`."""
    stored = StoredAlert("preview", "preview", alert, cap, EXAMPLE_CODE)
    languages = {
        language_of(tag): tag for tag in (*(info.language for info in alert.infos), *settings.hub.languages)
    }
    made_up, previews = by_area(settings, alert), []
    for name, channel in settings.channels.items():
        adapter, can = idle_adapter(settings, bytes(32), name), channel.abilities
        for example in made_up if can.area else planned or made_up:
            withheld = _withheld(settings, name, alert, example)
            for language in languages.values():
                to = example.recipient(alert, language, addressed=not (can.broadcast or can.area))
                to = replace(to, still_in_force=events_of(settings, example.others, language))
                said = adapter.render(make_message(settings, stored, to))
                about = (name, channel.settings.adapter, example.whom, language)
                previews.append(Preview(*about, said.text, said.parts, said.seconds, withheld))
    return previews


def _withheld(settings: Settings, name: str, alert: Alert, example: Example) -> str | None:
    if not is_relayed(alert):
        is_response = alert.msg_type in (MsgType.ACK, MsgType.ERROR)
        return f"{f'an {alert.msg_type}' if is_response else f'a {alert.status} message'} is sent to nobody"
    if name in barred_channels(settings, alert.status, alert.scope):
        return f"this channel does not carry a {alert.scope} {alert.status} alert"
    verdict = example.verdict
    is_first = (
        goes_to_new_devices(verdict.purpose, follows_up=alert.is_follow_up) and name not in example.channels
    )
    if is_first and not settings.channels[name].settings.takes(verdict.threat):
        return "it is below this channel's threshold"
    return None
