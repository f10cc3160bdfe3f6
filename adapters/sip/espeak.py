"""The built-in speech command: a language as its argument, text on standard input, WAV on standard output.

It is a process of its own: eSpeak NG is native code, holds one voice at a time, and is fed others' text.
"""

import ctypes
import io
import sys
import wave
from typing import Any

import espeakng_loader  # type: ignore[import-untyped]

_WORDS_A_MINUTE = 150  # slower than its own 175, for a poor line and a listener just woken
_SYNCHRONOUS, _RATE, _BY_CHARACTER = 2, 1, 1
_PLAIN_UTF8 = 1  # without the flags that would have it obey SSML (0x10) and phoneme codes (0x100)


def main(language: str) -> str | None:
    """Returns what went wrong."""
    library = ctypes.CDLL(espeakng_loader.get_library_path())
    rate = library.espeak_Initialize(_SYNCHRONOUS, 0, espeakng_loader.get_data_path().encode(), 0)
    # The first field of espeak_VOICE is a name and the second a language; the rest may be zero.
    wanted = (ctypes.c_char_p * 8)(None, language.encode())
    if library.espeak_SetVoiceByProperties(wanted):
        return f'eSpeak NG has no voice for "{language}"'
    library.espeak_SetParameter(_RATE, _WORDS_A_MINUTE, 0)
    speech = bytearray()

    def collect(samples: int | None, count: int, events: Any) -> int:
        if samples:
            speech.extend(ctypes.string_at(samples, 2 * count))
        return 0

    callback = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_int, ctypes.c_void_p)(collect)
    library.espeak_SetSynthCallback(callback)
    text = sys.stdin.buffer.read()
    if library.espeak_Synth(
        text, ctypes.c_size_t(len(text) + 1), 0, _BY_CHARACTER, 0, _PLAIN_UTF8, None, None
    ):
        return "eSpeak NG failed"
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((1, 2, rate, 0, "NONE", ""))
        writer.writeframes(speech)
    sys.stdout.buffer.write(file.getvalue())
    return None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
