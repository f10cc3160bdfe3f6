"""What a call says, and how it is made, with no call placed."""

import asyncio
import struct
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.sip import speech
from adapters.sip.adapter import SipAdapter
from adapters.sip.audio_cache import AudioCache
from adapters.sip.sound import Wav, decoded
from broker.channel import Purpose
from tests.adapters.sip.rig import account, passages, pitch, tone, with_recording
from tests.adapters.stand_in import TEXTS, StandInHub, make_message


def idle(**settings):
    return SipAdapter(SipAdapter.Settings(adapter="sip", **account(5060, **settings)), StandInHub())


async def make(*messages, **settings):
    """The samples of the last message, and the complaints."""
    complaints = []

    async def complain(text):
        complaints.append(text)

    audio_cache = AudioCache(idle(**settings).settings, complain)
    programmes = await asyncio.gather(*map(audio_cache.programme, messages))
    return decoded(programmes[-1].message.a_law, a_law=True), complaints


@pytest.mark.parametrize("language", TEXTS)
async def test_the_built_in_voice_speaks_for_about_as_long_as_the_preview_says(language):
    message = make_message(language, drill=True)
    samples, complaints = await make(message, speech_command=None)
    assert not complaints
    assert samples.std() > 500
    assert idle().render(message).seconds == pytest.approx(len(samples) / 8000, rel=0.25)


@pytest.mark.parametrize("order", ['<break time="20s"/>', "[[_: _:]]"])
async def test_the_built_in_voice_obeys_nothing_in_the_text(order):
    """Asked directly, without the spaces that are put into markup for other voices."""
    sound = await speech._run([*speech._BUILT_IN[:-1], "en"], order.encode())
    assert 0.5 < sound.seconds < 6


async def test_fixed_phrases_and_the_alerts_text_are_each_spoken_in_their_own_language():
    message = make_message("si", drill=True)
    message = replace(message, info=replace(message.info, language="ta-LK"))
    samples, _ = await make(message)
    assert [passage[:3] for passage in passages(samples)] == ["si|", "ta|", "si|"]


async def test_speech_is_made_once_for_all_calls_and_reminders(monkeypatch):
    texts, run = [], speech._run
    monkeypatch.setattr(speech, "_run", lambda command, text: texts.append(text) or run(command, text))
    await make(*[make_message()] * 30, make_message(lead="Reminder."))
    assert len(texts) == len(set(texts)) == 5


async def test_only_each_villages_own_names_are_spoken_for_it_alone(monkeypatch):
    texts, run = [], speech._run
    monkeypatch.setattr(speech, "_run", lambda command, text: texts.append(text) or run(command, text))
    shared = make_message(time="24 Dec 18:15", description="Waves are expected. " * 500)
    names = ["Oluvil", "Kalmunaikudy", "Panama"]
    own = [shared.wording.changed(place=name, safe_place=f"Safe place: {name} hill") for name in names]
    await make(*(replace(shared, wording=wording) for wording in own))
    assert len(texts) == len(set(texts)) == 6 + 2 * len(names)


async def test_a_call_says_what_where_what_to_do_and_when_in_that_order():
    samples, _ = await make(make_message(place="Oluvil", safe_place="Safe place: Fort", time="24 Dec 18:15"))
    said = ["Tsunami warning", "Oluvil", "Move to high ground now.", "Safe place: Fort", "24 Dec 18:15"]
    assert passages(samples)[:5] == [f"en|{text}" for text in said]


async def test_a_slow_voice_still_fits_the_call(monkeypatch):
    monkeypatch.setattr("adapters.sip.script.estimate", lambda text: len(text) / 30)
    message = make_message(description="Waves are expected. " * 500)
    samples, _ = await make(message, speech_command=None, max_call="30s")
    assert 12 < len(samples) / 8000 <= 24


def test_the_description_is_cut_to_the_call_and_the_keys_are_still_explained():
    message = make_message(description="Waves are expected. " * 500)
    rendering = idle(max_call="45s").render(message)
    assert 30 < rendering.seconds <= 39
    assert "Move to high ground now.\nWaves" in rendering.text
    assert message.phrases["call_keys"] in rendering.text
    assert "Reply" not in rendering.text


@pytest.mark.parametrize("command", [["no-such-voice"], [sys.executable, "-S", "-c", "print('hello')"]])
async def test_a_broken_speech_command_calls_the_operator_and_the_built_in_voice_stands_in(command):
    samples, complaints = await make(make_message(), speech_command=command)
    assert len(samples) / 8000 > 5
    assert "speech_command failed" in complaints[0]


@pytest.mark.parametrize("purpose", Purpose)
def test_a_recording_is_never_played_for_a_follow_up_that_may_have_copied_it(purpose):
    message = with_recording(make_message(purpose=purpose), tone(seconds=30, rate=8000))
    assert (idle().render(message).seconds > 30) == (purpose in (Purpose.WARNING, Purpose.NOTICE))


async def test_a_recording_is_taken_from_the_folder_by_name(tmp_path):
    (tmp_path / "go now.wav").write_bytes(tone(700, rate=44100))
    samples, complaints = await make(with_recording(make_message(), uri="go%20now.wav"), recordings=tmp_path)
    assert not complaints
    assert pitch(samples[6400:14400]) == 700
    assert "Tsunami" not in "".join(passages(samples))


@pytest.mark.parametrize(
    ("resource", "fault"),
    [
        ({"file": b"ID3 not a wav", "mime_type": "audio/mpeg"}, "not a WAV"),
        ({"file": tone()[:-100]}, "cut short"),
        ({"file": tone(level=0)}, "silent"),
        ({"file": tone(seconds=40, rate=8000)}, "lasts 40.0s"),
        ({"deref_uri": "@@@"}, "base64"),
        ({"uri": "missing.wav"}, "No such file"),
        ({"uri": "../outside.wav"}, "leads out"),
        ({"uri": "http://127.0.0.1/inside.wav"}, None),
    ],
)
async def test_a_recording_that_cannot_be_played_is_read_out_instead(tmp_path, resource, fault):
    (tmp_path / "in").mkdir()
    for name in ("outside.wav", "in/inside.wav"):
        (tmp_path / name).write_bytes(tone())
    message = with_recording(make_message(), **resource)
    samples, complaints = await make(message, recordings=tmp_path / "in", max_call="30s")
    assert "Move to high ground now." in passages(samples)[0]
    assert [fault in complaint for complaint in complaints] == [True] * bool(fault)


def wav(kind, channels, width, data):
    form = struct.pack("<HHIIHH", kind, channels, 8000, 0, channels * width, 8 * width)
    return b"RIFF\0\0\0\0WAVELIST\1\0\0\0x\0fmt \x10\0\0\0" + form + b"data\xff\xff\xff\xff" + data


@pytest.mark.parametrize(
    "file",
    [
        wav(1, 1, 1, bytes([192, 64])),
        wav(1, 2, 2, struct.pack("<4h", 16384, 16384, -16384, -16384)),
        wav(1, 1, 3, b"\0\0\x40\0\0\xc0"),
        wav(3, 1, 4, struct.pack("<2f", 0.5, -0.5)),
        wav(6, 1, 1, b"\xa5\x25"),
        wav(7, 1, 1, b"\x8f\x0f"),
    ],
)
def test_each_common_kind_of_wav_gives_the_same_sound(file):
    sound = Wav.read(file).sound()
    for samples in (decoded(sound.a_law, a_law=True), decoded(sound.mu_law, a_law=False)):
        assert list(samples) == pytest.approx([16384, -16384], rel=0.04)


def test_g711_has_the_levels_of_the_standard():
    assert list(decoded(b"\xd5\x55\xaa\x2a", a_law=True)) == [8, -8, 32256, -32256]
    assert list(decoded(b"\xff\xfe\x80\x00", a_law=False)) == [0, 8, 32124, -32124]


def test_a_note_too_high_for_a_phone_does_not_fold_into_the_speech():
    samples = decoded(Wav.read(tone(5000, rate=22050, level=20000)).sound().a_law, a_law=True)
    assert np.abs(samples[500:-500]).max() < 100


@given(st.integers(0, 43), st.binary(min_size=1, max_size=4))
def test_a_damaged_wav_is_read_or_refused_plainly(place, damage):
    file = tone(seconds=0.05)
    try:
        seconds = Wav.read(file[:place] + damage + file[place + len(damage) :]).sound().seconds
    except ValueError as error:
        seconds = None if str(error).startswith("it") else pytest.fail(str(error))
    assert seconds is None or 0 < seconds < 1
