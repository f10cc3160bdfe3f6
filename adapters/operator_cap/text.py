"""Fits a message's words to a centre's limits (rule 12)."""

from dataclasses import dataclass

from adapters.operator_cap.settings import Limits
from adapters.sms import Alphabet, encode
from broker.channel import Message, Wording

SHORT_TEXT, LONG_TEXT = "CMAMtext", "CMAMlongtext"


@dataclass(frozen=True)
class Texts:
    long: str
    short: str | None
    is_cut: bool


def texts_of(message: Message, limits: Limits) -> Texts:
    wording = message.wording.without_reply()
    if not wording.text():  # CAP lets an event be empty
        wording = Wording(event=message.phrases["warning"])
    if limits.max_short_text is None:
        return Texts(_fit(wording, limits), None, not _fits(wording.text(), limits))
    most = limits.max_short_text
    long, short = _own(message, LONG_TEXT) or wording, _own(message, SHORT_TEXT) or wording
    brief = short.fit(lambda text: len(text) <= most)[:most]
    # The short text is expected to lose its description. Losing the instruction is news.
    is_cut = not _fits(long.text(), limits) or short.instruction not in brief
    return Texts(_fit(long, limits), brief, is_cut)


def _own(message: Message, name: str) -> Wording | None:
    """What the issuer wrote for just this use, which is better than any cut."""
    parameters = message.info.parameters if message.info and message.alarm else ()
    text = next((" ".join(one.value.split()) for one in parameters if one.name == name), "")
    return Wording(drill=message.wording.drill, instruction=text) if text else None


def _fit(wording: Wording, limits: Limits) -> str:
    text = wording.fit(lambda text: _fits(text, limits))
    while not _fits(text, limits):  # a hub's own fixed phrases may be too long by themselves
        text = text[:-1]
    return text if limits.max_unicode_text is None else encode(text)[0]


def _fits(text: str, limits: Limits) -> bool:
    if len(text) > limits.max_text:
        return False
    if limits.max_unicode_text is None:
        return True
    _, alphabet, octets = encode(text)
    return len(octets) <= (limits.max_text if alphabet is Alphabet.GSM else 2 * limits.max_unicode_text)
