"""Decides which channels may carry what (rules 5 and 7)."""

from broker.cap.model import Alert, MsgType, Scope, Status
from broker.cap.threat import Threat
from broker.settings import Settings


def is_relayed(alert: Alert) -> bool:
    """Says whether an alert is of a kind that goes to anyone (rules 5 and 6)."""
    goes_out = alert.status in (Status.ACTUAL, Status.EXERCISE)
    return goes_out and alert.msg_type not in (MsgType.ACK, MsgType.ERROR)


def barred_channels(settings: Settings, status: str, scope: str) -> set[str]:
    barred = set()
    for name, channel in settings.channels.items():
        public = channel.abilities.public
        takes_drills = not public if channel.settings.drills is None else channel.settings.drills
        if (status != Status.ACTUAL and not takes_drills) or (public and scope != Scope.PUBLIC):
            barred.add(name)
    return barred


def area_channels(settings: Settings, status: str, scope: str) -> set[str]:
    """Names the channels that serve an area, and may carry an alert of this kind."""
    serving = {name for name, channel in settings.channels.items() if channel.abilities.area}
    return serving - barred_channels(settings, status, scope)


def barred_below(settings: Settings, threat: Threat) -> set[str]:
    return {name for name, channel in settings.channels.items() if not channel.settings.takes(threat)}


def barred_from_reminders(settings: Settings) -> set[str]:
    return {name for name, channel in settings.channels.items() if not channel.abilities.reminders}


def barred_from_allies(settings: Settings) -> set[str]:
    """Names the channels that cannot ask an ally.

    A request to carry word needs words, and is for the ally's guardians, not the public there.
    """
    abilities = {name: channel.abilities for name, channel in settings.channels.items()}
    return {name for name, can in abilities.items() if can.public or not can.words}


def barred_for(settings: Settings, status: str, scope: str, threat: Threat) -> set[str]:
    """Names the channels that may not carry a first message of this kind."""
    return barred_channels(settings, status, scope) | barred_below(settings, threat)


def without_receipts(settings: Settings) -> set[str]:
    """Names the channels on which `sent` is the most that can be known, and so counts as reached."""
    return {name for name, channel in settings.channels.items() if not channel.abilities.receipts}


def holding(settings: Settings) -> set[str]:
    """Names the channels on which a message with no receipt yet is known to be still with the gateway."""
    return {
        name for name, one in settings.channels.items() if one.abilities.receipts and one.abilities.stores
    }
