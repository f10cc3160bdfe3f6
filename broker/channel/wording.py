"""A message in words, and how it is cut to fit (rule 12)."""

import unicodedata
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace

Fits = Callable[[str], bool]

_CUT = "..."  # three stops rather than an ellipsis, which would force an SMS out of GSM 7-bit
_SHORTEST_WORTH_KEEPING = 20
_JOINER = "\u200d"


@dataclass(frozen=True, kw_only=True)
class Wording:
    """The pieces in the order in which they are read. Any may be empty."""

    drill: str = ""  # the drill mark
    lead: str = ""  # fixed phrases: a reminder, a request to an ally, a cancellation
    event: str = ""
    headline: str = ""
    instruction: str = ""
    also: str = ""  # the events and instructions of lesser `<info>`s that apply too
    description: str = ""
    reply: str = ""  # how to acknowledge by text

    def without_reply(self) -> "Wording":
        """For channels that cannot take a text reply."""
        return replace(self, reply="")

    def text(self) -> str:
        return "\n".join(piece for piece in vars(self).values() if piece)

    def fit(self, fits: Fits, at_most: Fits | None = None) -> str:
        """The fullest text that `fits`.

        The description goes first, then the headline and other hazards. What remains may run past
        `fits` as far as `at_most`, the medium's hard limit. Only past that are the instruction and
        the event shortened. The drill mark, fixed phrases and reply code are never cut.
        """
        wording = self
        for piece in ("description", "headline", "also"):
            wording = wording._shortened(piece, fits, _SHORTEST_WORTH_KEEPING)
        # A long event gives way before the instruction is lost altogether.
        wording = wording._shortened("instruction", at_most or fits, _SHORTEST_WORTH_KEEPING, drop=False)
        for piece in ("event", "instruction"):
            wording = wording._shortened(piece, at_most or fits, 1, drop=False)
        return wording.text()

    def _shortened(self, piece: str, fits: Fits, shortest: int, *, drop: bool = True) -> "Wording":
        whole: str = getattr(self, piece)
        if not whole or fits(self.text()):
            return self

        def keeping(length: int) -> Wording:
            return replace(self, **{piece: shortened(whole, length)})

        lengths = range(shortest, len(whole))
        too_long = bisect_left(lengths, True, key=lambda length: not fits(keeping(length).text()))
        if too_long:
            return keeping(lengths[too_long - 1])
        return replace(self, **{piece: ""}) if drop else keeping(shortest)


def shortened(text: str, length: int) -> str:
    """At most `length` characters, ending with a whole word, or failing that a whole letter."""
    if len(text) <= length + len(_CUT):
        return text
    if (space := text.rfind(" ", 0, length + 1)) > 0:
        return text[:space] + _CUT
    while length > 1 and (
        unicodedata.category(text[length]).startswith("M") or _JOINER in text[length - 1 : length + 1]
    ):
        length -= 1
    return text[:length] + _CUT
