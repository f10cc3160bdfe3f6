from datetime import timedelta

import pytest

from broker.cap.write import write_alert
from broker.errors import InputError
from broker.scoring.lead_time.issued import read_warnings
from broker.scoring.lead_time.measures import measure
from broker.scoring.lead_time.track import read_track
from tests.alerts import START, alert, all_clear, box, cancel, coded, info, update
from tests.scoring.storms import saved, storm

# The tornado is down from minute 40 to 49, from 80.36 to 80.44 east.
PATH, BESIDE = box(6.9, 80.3, 7.1, 80.5), box(7.3, 80.3, 7.4, 80.5)


def at(minute):
    return START + timedelta(minutes=minute)


def tornado(area, until):
    return info(area, event="Tornado Warning", expires=at(until))


@pytest.fixture
def score(tmp_path):
    track, _ = read_track(saved(tmp_path, storm(tornado=range(40, 50))))
    (folder := tmp_path / "warnings").mkdir()

    def scored(*alerts, event=None):
        for number, one in enumerate(reversed(alerts)):
            (folder / f"{number}.xml").write_bytes(one if isinstance(one, bytes) else write_alert(one))
        spells, notes = read_warnings(folder, track, event)
        return measure(track, spells), "\n".join(notes)

    return scored


def test_a_warning_runs_from_when_it_was_sent_until_it_expires(score):
    found, _ = score(alert(tornado(PATH, 44.5), sent=at(-10)))
    assert found.lead.tolist() == [50, 51, 52, 53, 54, 0, 0, 0, 0, 0]
    assert (found.probability_of_detection, found.false_alarm_ratio) == (0.5, 0)
    assert (found.departure_time.mean, found.false_alarms.mean) == (2.5, 54.5)


def test_an_update_carries_on_the_same_warning(score):
    first = alert(tornado(PATH, 30), sent=at(10))
    found, _ = score(first, update(first, tornado(PATH, 60), sent=at(25)), alert(tornado(BESIDE, 50)))
    assert (found.lead_time.min, found.departure_time.max, found.false_alarms.mean) == (30, 20, 50)
    assert (found.warnings, found.probability_of_detection, found.false_alarm_ratio) == (2, 1, 0.5)


@pytest.mark.parametrize(
    ("follow_up", "detected"),
    [
        (cancel, 0.2),
        (lambda first, **when: update(first, all_clear(PATH), **when), 0.2),
        (lambda first, **when: update(first, tornado(BESIDE, 60), **when), 0.2),
        (update, 1),
        (lambda first, **when: cancel(first, sender="other@example.org", **when), 1),
        (lambda first, **when: cancel(first, status="Test", **when), 1),
    ],
    ids=["cancel", "all-clear", "moved away", "no info", "another sender", "a test"],
)
def test_only_a_true_follow_up_ends_a_warning(score, follow_up, detected):
    first = alert(tornado(PATH, 60))
    assert score(first, follow_up(first, sent=at(41.5)))[0].probability_of_detection == detected


def test_a_cancel_that_names_only_the_first_message_ends_its_updates(score):
    first = alert(tornado(PATH, 60))
    found, _ = score(first, update(first, tornado(PATH, 60), sent=at(10)), cancel(first, sent=at(20)))
    assert (found.probability_of_detection, found.false_alarm_ratio) == (0, 1)


def test_what_cannot_be_scored_is_named_and_the_rest_is_used(score):
    good = alert(tornado(PATH, 60))
    late = alert(tornado(BESIDE, 500), sent=at(400))
    found, notes = score(
        good, good, late, alert(tornado(coded("UGC", "ALC001"), 60)), b"minutes of a meeting"
    )
    assert (found.warnings, found.probability_of_detection) == (1, 1)
    assert "0.xml line 1: left out" in notes
    assert "1.xml: an area with no polygon" in notes
    assert "2.xml: left out: it was not in force" in notes


def test_warnings_of_other_events_can_be_left_out(score):
    both = alert(info(PATH, event="Flood Warning", expires=at(60))), alert(tornado(BESIDE, 60))
    assert "choose with --event" in score(*both)[1]
    assert score(*both, event="tornado")[0].probability_of_detection == 0
    with pytest.raises(InputError, match='no warning\'s event has "hail"'):
        score(*both, event="hail")


def test_a_folder_with_no_cap_is_refused(score):
    with pytest.raises(InputError, match=r"holds no actual CAP warning\n.*0\.xml"):
        score(b"<html/>")
