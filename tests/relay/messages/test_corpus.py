"""What a phone shows for every real alert in the outside data."""

import re

import pytest

from adapters import sms
from broker.cap.read import read_alert
from broker.channel import Purpose
from broker.channel.cutting import first_sentence
from broker.languages import language_of
from broker.relay.messages.hazards import choose
from broker.relay.messages.wording import Recipient, StoredAlert, make_message
from broker.settings import settings_from
from tests.alerts import HUB
from tests.support import shared

MARKUP = re.compile(r"</?[a-z]+ ?/?>|&#?\w+;|###|  |\n\n|[\x00-\x09]", re.I)


@pytest.fixture(scope="module")
def alerts():
    files = sorted(path for path in shared("data/cap").glob("*/*") if path.is_file())
    read = {path.name: read_alert(path.read_bytes()).alert for path in files}
    actual = {
        name: alert for name, alert in read.items() if alert and alert.status == "Actual" and alert.infos
    }
    assert len(actual) > 70
    return actual


@pytest.fixture
def wordings(alerts, tmp_path):
    settings = settings_from({"hub": {"sender": HUB, "name": "DMC", "zone": "Asia/Colombo"}}, tmp_path)
    made = []
    for name, alert in alerts.items():
        for language in {"si", *(info.language for info in alert.infos)}:
            to = Recipient(Purpose.WARNING, alert.infos, (), 0, language, community="Kalmunai")
            made.append((name, make_message(settings, StoredAlert("a", "i", alert, b"", 12), to).wording))
    return made


def test_a_translation_is_never_given_beside_its_original(alerts):
    for name, alert in alerts.items():
        for language in {info.language for info in alert.infos}:
            given = {language_of(info.language) for info in choose(alert.infos, [language])}
            assert given == {language_of(language)}, name


def test_six_parts_say_what_where_what_to_do_who_and_when_in_plain_text(wordings):
    for name, wording in wordings:
        text = sms.fit(wording, 6).text
        stays = (wording.event, "Kalmunai", first_sentence(wording.instruction), wording.time, wording.reply)
        assert not MARKUP.search(text), name
        # One agency writes its whole advice as a sentence that alone is over six parts of UCS-2.
        if sms.fits("\n".join(stays), 6):
            words = ".*".join(re.escape(word) for word in re.findall(r"[A-Za-z\d]+", " ".join(stays)))
            assert re.search(words, text, re.S), name
        assert wording.sender


@pytest.mark.parametrize("parts", [1, 2, 3])
def test_a_limit_is_never_passed_and_the_village_time_and_code_are_never_lost(wordings, parts):
    for name, wording in wordings:
        fitted = sms.fit(wording, parts)
        assert len(fitted.parts) <= parts, name
        assert re.search(rf"\nKalmunai\n.*{wording.time[-5:]}.*12", fitted.text, re.S), name


def test_only_a_letter_takes_a_text_out_of_the_cheap_alphabet(wordings):
    for name, wording in wordings:
        fitted = sms.fit(wording, 6)
        if fitted.alphabet is sms.Alphabet.UCS2:
            assert any(letter.isalpha() and not letter.isascii() for letter in fitted.text), name
