"""Rule 12."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from broker.channel import Wording
from broker.channel.cutting import first_sentence
from broker.channel.phrases import shipped_phrases
from broker.channel.wording import hazard_line

WORDING = Wording(
    drill="DRILL.",
    event="Tsunami",
    headline="Waves are expected on the east coast",
    instruction="Go to high ground now and stay there until told.",
    description="An earthquake of magnitude 9 has struck off Sumatra. " * 5,
    reply="Reply 12.",
)
CORE = "DRILL.\nTsunami\nGo to high ground now and stay there until told.\nReply 12."


def within(length):
    return lambda text: len(text) <= length


def test_what_fits_is_not_touched():
    assert WORDING.fit(within(1000)) == WORDING.text()


def test_the_description_goes_first_at_a_word():
    assert WORDING.fit(within(145)).endswith("until told.\nAn earthquake of magnitude 9...\nReply 12.")
    assert WORDING.headline in WORDING.fit(within(115))


def test_the_mark_event_instruction_and_code_stay_up_to_the_hard_limit():
    assert WORDING.fit(within(len(CORE))) == CORE
    assert WORDING.fit(within(10), at_most=within(100)) == CORE
    assert WORDING.fit(within(50)) == "DRILL.\nTsunami\nGo to high ground now...\nReply 12."


def test_a_letter_is_never_split_from_its_signs():
    word = "ප්‍රදේශය" * 20
    for limit in range(30, 60):
        kept = Wording(description=word).fit(within(limit)).removesuffix("...")
        assert word[len(kept)] in "පදශය"


@given(st.text(max_size=300), st.text(max_size=300), st.text(max_size=300), st.integers(30, 400))
def test_any_text_fits_with_its_mark_and_code(event, instruction, description, limit):
    wording = Wording(
        drill="DRILL.", event=event, instruction=instruction, description=description, reply="12"
    )
    text = wording.fit(within(limit))
    assert (len(text) <= limit, text[:6], text[-2:]) == (True, "DRILL.", "12")


def test_every_shipped_language_has_every_phrase():
    phrases = shipped_phrases()
    assert phrases["en"].keys() == phrases["si"].keys() == phrases["ta"].keys()


FULL = Wording(
    event="Flood",
    place="Kalmunai",
    headline="The river is over its banks",
    instruction="Go to St. Mary's school. Take your papers. Do not drive.",
    also=hazard_line("Warning: wind", "Tie boats down. Stay in."),
    safe_place="Safe place: Fort",
    sender="Irrigation Department of the East (Ampara office)",
    time="24 Dec 18:15",
    description="It has rained for three days over the hills.",
    reply="Reply 12 to confirm.",
)
STAYS = "Flood\nKalmunai\nGo to St. Mary's school.\nWarning - wind\n24 Dec 18:15\nReply 12"


def test_pieces_give_way_in_the_order_of_the_rule():
    watched = [
        "hills",
        "Ampara",
        "East",
        "banks",
        "Stay in",
        "Tie boats",
        "drive",
        "papers",
        "Irrigation",
        "Fort",
    ]
    lost = []
    for limit in range(len(FULL.text()), len(STAYS) - 1, -1):
        text = FULL.fit(within(limit))
        assert len(text) <= limit
        for piece in ("Flood\nKalmunai", "Go to St. Mary's school.", "wind", "24 Dec 18:15", "Reply 12"):
            assert piece in text
        lost += [word for word in watched if word not in text and word not in lost]
    assert lost == watched


@given(st.integers(1, 200))
def test_a_limit_is_a_ceiling_however_low(limit):
    assert len(FULL.changed(drill="DRILL. Only an exercise.", lead="Reminder.").fit(within(limit))) <= limit


def test_a_safe_place_is_given_whole_or_not_at_all():
    wording = FULL.changed(
        instruction="Leave the slopes by five and go by the upper road, since the bridge is down.",
        safe_place="Safe place: Sri Sumangala hill temple",
    )
    texts = [wording.fit(within(limit)) for limit in range(60, 200)]
    assert {wording.safe_place in text for text in texts if "Safe" in text} == {True}


def test_a_stand_down_that_is_cut_hard_keeps_its_opening_and_does_not_read_as_a_warning():
    opening = "ANOTHER WARNING IS STILL IN FORCE: Tsunami."
    text = FULL.changed(lead=f"{opening}\nCANCELLED. This warning is withdrawn:", reply="").fit(within(130))
    assert text.startswith(f"{opening}\nCANCELLED. This warning is withdrawn:\nFlood\nKalmunai\n")


@pytest.mark.parametrize(
    "sentence",
    [
        "Leave now!",
        "Leave Mt. Lavinia by 5 p.m. Tuesday.",
        "1. Take U.S. Route 1.5 km north.",
        "快走。",
        "भागो।",
    ],
)
def test_a_sentence_does_not_end_at_an_abbreviation(sentence):
    assert first_sentence(f"{sentence} Stay there.") == sentence


def test_a_station_of_any_release_shows_the_whole_text():
    released = ("drill", "lead", "event", "headline", "instruction", "also", "description", "reply")
    for wording in (FULL, FULL.changed(also="", starts="Starts 25 Dec 06:00")):
        assert (
            Wording(**{piece: getattr(wording.folded(), piece) for piece in released}).text()
            == wording.text()
        )
