"""What a call says, in which languages, cut to fit its length (rules 5 and 12)."""

import math
import re
from dataclasses import dataclass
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
_ALLOWANCE_STEP = 3.0  # seconds


class Passage(NamedTuple):
    text: str
    language: str
    # For a community's name or safe place, the seconds that are kept for it. The rest of the script is
    # then the same for many communities, and its speech is made once.
    allowance: float = 0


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


def allowance(name: str) -> float:
    """Returns the seconds to keep for a name, rounded up so that most names are given the same."""
    return math.ceil((PAUSE + estimate(name)) / _ALLOWANCE_STEP) * _ALLOWANCE_STEP if name else 0


def write_script(
    message: Message, settings: SipSettings, slowness: float = 1, recorded: bool = True
) -> Script:
    """`slowness` is how much longer than the estimate the voice has proved to take."""
    wording, phrases, info = message.wording, message.phrases, message.info
    prompt = " ".join(phrases[key] for key in ("call_keys",) * message.alarm + ("call_repeat",))
    opening = _passages(message.language, wording.drill, wording.lead)
    frame = Script(opening, None, "", _passages(message.language, prompt), ())
    place, safe_place = (
        (Passage(name, message.language, allowance(name)),) if name else ()
        for name in (wording.place, wording.safe_place)
    )
    names = sum(passage.allowance for passage in (*place, *safe_place))
    left = room(settings) - (frame.seconds + names) * slowness - PAUSE
    body = wording.changed(drill="", lead="", place="", safe_place="", reply="")
    language = info.language if info else message.language

    def spoken(words: Wording, seconds: float) -> tuple[Passage, ...]:
        def fits(text: str) -> bool:
            return len(text) <= seconds * _MOST_CHARACTERS_A_SECOND and estimate(text) * slowness <= seconds

        cut = words.fitted(fits)
        advice = Wording(headline=cut.headline, instruction=cut.instruction, also=cut.also)
        return _joined(
            *_passages(language, cut.event),
            *place,
            *_passages(language, advice.text()),
            *safe_place,
            *_passages(message.language, Wording(sender=cut.sender, time=cut.time, starts=cut.starts).text()),
            *_passages(language, cut.description),
        )

    faults: list[str] = []
    # Follow-ups often repeat the warning's resources, and its call to act must not follow "cancelled".
    if recorded and info and message.purpose in (Purpose.WARNING, Purpose.NOTICE):
        wav, faults = find_recording(info, settings.recordings, left)
        if wav:
            rest = body.changed(event="", headline="", instruction="", description="")
            words = Wording(event=body.event, instruction=body.instruction).text()
            return Script(opening, wav, words, spoken(rest, left - wav.seconds - PAUSE) + frame.closing, ())
    return Script(opening, None, "", spoken(body, left) + frame.closing, tuple(faults))


def _joined(*passages: Passage) -> tuple[Passage, ...]:
    """Makes one passage of neighbours in one language, since each passage costs a run of the voice."""
    joined: list[Passage] = []
    for passage in passages:
        if (
            joined
            and joined[-1].language == passage.language
            and not (joined[-1].allowance or passage.allowance)
        ):
            passage = Passage(f"{joined.pop().text}\n{passage.text}", passage.language)
        joined.append(passage)
    return tuple(joined)


def _passages(language: str, *texts: str) -> tuple[Passage, ...]:
    return tuple(Passage(text, language) for text in texts if text)
