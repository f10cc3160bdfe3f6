"""Alphabets, parts and fitting."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.sms import ESSENTIAL_PARTS, Alphabet, decode, fit, split
from broker.channel import Wording


@pytest.mark.parametrize(
    ("text", "lengths"),
    [
        ("a" * 160, [160]),
        ("a" * 161, [153, 8]),
        ("€" * 80, [160]),
        ("a" * 152 + "€" + "a" * 7, [152, 9]),
        ("අ" * 70, [140]),
        ("අ" * 71, [134, 8]),
        ("අ" * 66 + "🌊" + "අ" * 3, [132, 10]),
        ("", [0]),
    ],
)
def test_parts_are_full_but_never_end_inside_a_pair(text, lengths):
    assert [len(part) for part in split(text).parts] == lengths


def test_gsm_codes_are_those_of_the_standard():
    assert split("@$_Aaà§{€\n").parts == (bytes.fromhex("00 02 11 41 61 7f 5f 1b28 1b65 0a"),)


def test_typography_does_not_force_english_into_ucs2():
    message = split("“Don’t wait” – go\u00a0now…")
    assert (message.alphabet, message.text) == (Alphabet.GSM, '"Don\'t wait" - go now...')


def test_text_that_needs_ucs2_is_left_as_written():
    text = "“ප්\u200dරදේශය” – 1"
    assert split(text).parts == (text.encode("utf-16-be"),)


def test_an_escape_character_in_the_text_cannot_change_the_next_letter():
    message = split("\x1be")
    assert decode(message.parts[0], message.alphabet) == "\x1be"


@given(st.text("ab €[’…\n", max_size=500) | st.text("aඅ\u200d🌊", max_size=300))
def test_each_part_reads_alone_and_together_they_are_the_text(text):
    message = split(text)
    assert "".join(decode(part, message.alphabet) for part in message.parts) == message.text


def test_the_description_gives_way_first():
    wording = Wording(
        event="Flood", instruction="Leave.", description="Rain falls. " * 900, reply="Reply 12."
    )
    message = fit(wording, 2)
    assert len(message.parts) == 2
    assert message.text.startswith("Flood\nLeave.\nRain falls.")
    assert message.text.endswith("...\nReply 12.")


def test_the_instruction_may_run_past_the_parts_asked_for():
    wording = Wording(drill="DRILL", event="Flood", instruction="යන්න " * 60, description="Rain.", reply="12")
    assert fit(wording, 1).text == f"DRILL\nFlood\n{wording.instruction}\n12"


@pytest.mark.parametrize(("limits", "parts"), [((2,), ESSENTIAL_PARTS), ((1, 1), 1), ((30,), 30)])
def test_an_endless_instruction_stops_at_the_hard_limit(limits, parts):
    message = fit(Wording(drill="DRILL", event="Flood", instruction="යන්න " * 9000, reply="12"), *limits)
    assert len(message.parts) == parts
    assert message.text.startswith("DRILL\nFlood\nයන්න")
    assert message.text.endswith("\n12")
