"""Decides which channels may carry what (rules 5 and 7)."""

from broker.cap.model import Scope, Status
from broker.cap.threat import Threat
from broker.settings import Settings


def barred_channels(settings: Settings, status: str, scope: str) -> set[str]:
    barred = set()
    for name, channel in settings.channels.items():
        public = channel.abilities.public
        takes_drills = not public if channel.settings.drills is None else channel.settings.drills
        if (status != Status.ACTUAL and not takes_drills) or (public and scope != Scope.PUBLIC):
            barred.add(name)
    return barred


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
