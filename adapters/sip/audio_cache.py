"""Makes the sounds of a message, once for all the calls that carry it."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from adapters.sip.once import Once
from adapters.sip.script import LEAD_IN, PAUSE, Script, room, write_script
from adapters.sip.settings import SipSettings
from adapters.sip.sound import Sound
from adapters.sip.speech import Speaker
from broker.channel import Message

_MOST_TAKES = 4


@dataclass(frozen=True)
class Programme:
    message: Sound
    acknowledged: Sound
    activated: Sound


class AudioCache:
    def __init__(self, settings: SipSettings, complain: Callable[[str], Awaitable[None]]) -> None:
        self._settings = settings
        self._complain = complain
        self._speaker = Speaker(settings.speech_command, complain)
        self._made: Once[Message, Programme] = Once(kept=32)

    async def programme(self, message: Message) -> Programme:
        """Raises SpeechError."""
        return await self._made.get(message, lambda: self._make(message))

    async def stop(self) -> None:
        await self._made.stop()
        await self._speaker.stop()

    async def _make(self, message: Message) -> Programme:
        thanks = (message.phrases["received_done"], message.phrases["plan_started_done"])
        said = (self._speaker.say(text, message.language) for text in thanks)
        return Programme(*await asyncio.gather(self._fitted(message), *said))

    async def _fitted(self, message: Message) -> Sound:
        """The script's length is only an estimate, so it is cut again if the voice proves slower."""
        slowness, recorded = 1.0, True
        for _ in range(_MOST_TAKES):
            script = await asyncio.to_thread(write_script, message, self._settings, slowness, recorded)
            faults = script.faults
            try:
                recording = [await asyncio.to_thread(script.recording.sound)] if script.recording else []
            except ValueError as error:
                recording, recorded, faults = [], False, (str(error),)
                script = write_script(message, self._settings, slowness, recorded)
            for fault in faults:
                name = message.alert.identifier
                await self._complain(f"{name} is read out, as its recording cannot be played: {fault}")
            sound = await self._perform(script, recording)
            if sound.seconds <= room(self._settings):
                break
            slowness = 1.05 * max(slowness, sound.seconds / script.seconds)
        return sound

    async def _perform(self, script: Script, recording: list[Sound]) -> Sound:
        passages = (*script.opening, *script.closing)
        sounds = list(await asyncio.gather(*(self._speaker.say(*passage) for passage in passages)))
        sounds[len(script.opening) : len(script.opening)] = recording
        paused = (piece for sound in sounds for piece in (Sound.silence(PAUSE), sound))
        return Sound.joined((Sound.silence(LEAD_IN), *paused))
