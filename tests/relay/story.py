"""What issuers have said, and what each community is therefore owed. It shares no code with the relay."""

from dataclasses import dataclass
from datetime import datetime

from broker.cap.model import Alert


@dataclass(eq=False)
class Said:
    """One message. `kind` is warning, all_clear, cancel or note; no `places` means no area."""

    alert: Alert
    kind: str
    places: frozenset
    expires: datetime
    came_expired: bool = False

    def is_after(self, other):
        return self.alert.sent > other.alert.sent

    def ends(self, place):
        return self.kind == "cancel" or (self.kind == "all_clear" and place in (self.places or {place}))

    def warns(self, place):
        return self.kind == "warning" and place in self.places and not self.came_expired


def incident_of(said, arrived):
    """The messages that the hub can tie to this one, in the order in which they were written."""
    keys, size = {said.alert.key}, 0
    while size < len(keys):
        size = len(keys)
        for other in arrived:
            if keys & (own := {other.alert.key, *other.alert.references}):
                keys |= own
    return sorted((other for other in arrived if other.alert.key in keys), key=lambda other: other.alert.sent)


def incidents(arrived):
    return list(dict.fromkeys(tuple(incident_of(said, arrived)) for said in arrived))


def in_force(incident, place):
    """The last warning that covered the place and the Updates with no area since, if they still stand."""
    standing = []
    for said in incident:
        if said.ends(place):
            standing = []
        elif said.warns(place):
            standing = [said]
        elif said.kind == "warning" and not said.came_expired:
            standing = [*standing, said] if standing and not said.places else []
    return standing


def has_ended(incident, place):
    """Whether the last word for the place is a Cancel or an all-clear."""
    decisive = [said for said in incident if said.ends(place) or said.kind == "warning"]
    return bool(decisive) and decisive[-1].ends(place)
