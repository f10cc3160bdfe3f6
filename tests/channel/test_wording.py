"""Rule 12."""

from hypothesis import given
from hypothesis import strategies as st

from broker.channel import Wording
from broker.channel.phrases import shipped_phrases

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
