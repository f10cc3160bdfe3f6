"""What a call says, in which languages, cut to fit its length (rules 5 and 12)."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from adapters.sip.recordings import find_recording
from adapters.sip.settings import SipSettings
from adapters.sip.sound import Wav
from broker.channel import Message, Purpose, Wording

LEAD_IN = 0.5  # seconds; audio may be put through a moment after the answer, and the drill mark comes first
PAUSE = 0.3  # before each passage
KEY_WAIT = 6.0  # after the message

# Seconds that the built-in speech takes over each kind of character.
_COSTS = (
    (re.compile(r"[A-Za-z]"), 0.075),
    (re.compile(r"[^\x00-\x7f]"), 0.085),
    (re.compile(r"[0-9]"), 0.5),
    (re.compile(r"[.,:;!?]\s|\n"), 0.3),
    (re.compile(r"[#-&*+/<=>@\\^_|~]"), 0.4),
)
_MOST_CHARACTERS_A_SECOND = 40


class Passage(NamedTuple):
    text: str
    language: str


@dataclass(frozen=True)
class Script:
    opening: tuple[Passage, ...]
    recording: Wav | None
    recorded: str  # the words that the recording stands for
    closing: tuple[Passage, ...]
    faults: tuple[str, ...]  # of recordings that were passed over

    @property
    def text(self) -> str:
        pieces = (*(one.text for one in self.opening), self.recorded, *(one.text for one in self.closing))
        return "\n".join(filter(None, pieces))

    @property
    def seconds(self) -> float:
        """Of saying it once, by estimate."""
        spoken = sum(PAUSE + estimate(passage.text) for passage in (*self.opening, *self.closing))
        return LEAD_IN + spoken + (PAUSE + self.recording.seconds if self.recording else 0)


def room(settings: SipSettings) -> float:
    """The seconds that a message may take, leaving time to answer it."""
    return settings.max_call.total_seconds() - KEY_WAIT


def estimate(text: str) -> float:
    return sum(len(pattern.findall(text)) * seconds for pattern, seconds in _COSTS)


def write_script(
    message: Message, settings: SipSettings, slowness: float = 1, recorded: bool = True
) -> Script:
    """`slowness` is how much longer than the estimate the voice has proved to take."""
    wording, phrases, info = message.wording, message.phrases, message.info
    prompt = " ".join(phrases[key] for key in ("call_keys",) * message.alarm + ("call_repeat",))
    opening = tuple(Passage(text, message.language) for text in (wording.drill, wording.lead) if text)
    frame = Script(opening, None, "", (Passage(prompt, message.language),), ())
    left = room(settings) - frame.seconds * slowness - PAUSE
    body = replace(wording, drill="", lead="", reply="")

    def fitted(words: Wording, seconds: float) -> tuple[Passage, ...]:
        def fits(text: str) -> bool:
            return len(text) <= seconds * _MOST_CHARACTERS_A_SECOND and estimate(text) * slowness <= seconds

        text = words.fit(fits)
        return (Passage(text, info.language if info else message.language),) if text else ()

    faults: list[str] = []
    # Follow-ups often repeat the warning's resources, and its call to act must not follow "cancelled".
    if recorded and info and message.purpose in (Purpose.WARNING, Purpose.NOTICE):
        wav, faults = find_recording(info, settings.recordings, left)
        if wav:
            lesser = fitted(Wording(also=body.also), left - wav.seconds - PAUSE)
            words = "\n".join(filter(None, (body.event, body.instruction)))
            return Script(opening, wav, words, lesser + frame.closing, ())
    return Script(opening, None, "", fitted(body, left) + frame.closing, tuple(faults))
