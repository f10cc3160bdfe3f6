"""Fills in one community's name and safe place, in a message that was composed once for many."""

from dataclasses import dataclass

from broker.channel import Message

COMMUNITY = "\x00"  # stands for the community's name. XML cannot carry it, so no alert's text has it.


@dataclass(frozen=True)
class Draft:
    """Holds a message with gaps for a community's name and safe place."""

    message: Message
    gaps: tuple[tuple[str, str], ...]  # each piece of the wording that holds `COMMUNITY`, with its text
    evacuates: bool

    @classmethod
    def of(cls, message: Message, *, evacuates: bool = False) -> "Draft":
        gaps = tuple((piece, text) for piece, text in vars(message.wording).items() if COMMUNITY in text)
        return cls(message, gaps, evacuates)

    def message_for(self, community: str, safe_place: str | None) -> Message:
        """Returns the message for one community. If it has no gaps, all of them get the very same one."""
        shared = self.message
        pieces = {piece: text.replace(COMMUNITY, community) for piece, text in self.gaps}
        if self.evacuates and safe_place:
            pieces["safe_place"] = shared.phrases["safe_place"].replace("{place}", safe_place)
        if not (pieces or shared.carry_to):
            return shared
        # This runs for each delivery, and `dataclasses.replace` would take several times as long.
        message = object.__new__(Message)
        vars(message).update(
            vars(shared), wording=shared.wording.changed(**pieces), carry_to=shared.carry_to and community
        )
        return message
