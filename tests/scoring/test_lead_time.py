import random

import pytest

from broker.errors import InputError
from broker.scoring.lead_time.chart import lead_time_chart
from broker.scoring.lead_time.measures import measure
from broker.scoring.lead_time.modes import Mode
from broker.scoring.lead_time.replay import replayed
from broker.scoring.lead_time.track import read_track
from tests.scoring.storms import saved, storm
from tests.support import shared


def measured(path, mode, duration=30, reissue=30):
    track, _ = read_track(path)
    return measure(track, replayed(track, mode, duration, reissue))


def figures(path, mode):
    found = measured(path, mode)
    lead = found.lead_time
    return [lead.mean, found.departure_time.mean, found.false_alarms.mean, lead.mad, lead.iqr]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    path = saved(tmp_path_factory.mktemp("plain"), storm(km_a_minute=1.07))
    return {mode: figures(path, mode) for mode in Mode}


@pytest.mark.parametrize(
    ("mode", "published"),
    [(Mode.STATIC, [29.7, 13.5, 35.5, 7.9, 16]), (Mode.MOVING, [45.0, 10.1, 34.3, 0.7, 1])],
)
def test_the_published_table_holds(mode, published):
    assert figures(shared("data/reference/straight-storm.csv"), mode) == pytest.approx(published, abs=2.5)


@pytest.mark.parametrize("mode", Mode)
@pytest.mark.parametrize(("start", "bearing"), [((-33, 150), 90), ((52, 5), 217), ((-17, 179.6), 80)])
def test_place_and_bearing_change_no_figure(tmp_path, plain, mode, start, bearing):
    path = saved(tmp_path, storm(start, bearing, km_a_minute=1.07))
    assert figures(path, mode) == pytest.approx(plain[mode], abs=0.2)


def test_gaps_repeats_and_disorder_change_no_figure(tmp_path, plain):
    rows = storm(km_a_minute=1.07)
    rows = [rows[0], *rows[5:42], *rows[65:], rows[20]]
    random.Random(1).shuffle(rows)
    path = saved(tmp_path, rows)
    assert figures(path, Mode.MOVING) == pytest.approx(plain[Mode.MOVING], abs=0.05)
    assert "gap of 24m" in read_track(path)[1][0]


def test_a_static_polygon_reaches_15_km_past_where_the_storm_will_be(tmp_path):
    # 30 minutes at 0.9 km is 27 km; with 15 more, that is where the storm is after 46.7 minutes.
    found = measured(saved(tmp_path, storm(km_a_minute=0.9, tornado=(46, 47))), Mode.STATIC)
    assert found.lead.tolist() == [46, 17]


def test_a_lapse_between_static_warnings_is_a_miss_and_lowers_the_mean(tmp_path):
    found = measured(saved(tmp_path, storm(tornado=(15, 25))), Mode.STATIC, duration=20, reissue=30)
    assert (found.lead.tolist(), found.lead_time.mean, found.probability_of_detection) == ([15, 0], 7.5, 0.5)


@pytest.mark.parametrize("mode", Mode)
def test_a_storm_that_stands_still_is_warned_from_first_row_to_last(tmp_path, mode):
    found = measured(saved(tmp_path, storm(km_a_minute=0, tornado=(0, 40, 90))), mode)
    assert (found.lead.tolist(), found.departure.tolist()) == ([0, 40, 90], [90, 50, 0])
    assert all(found.warned)
    assert found.false_alarms.area_km2 >= 20 * 20


def test_a_moving_warning_follows_a_turn_that_a_static_one_loses(tmp_path):
    path = saved(tmp_path, storm(minutes=124, tornado=range(50, 110), turn=-90))
    static, moving = (measured(path, mode) for mode in Mode)
    assert static.probability_of_detection < moving.probability_of_detection == 1


def test_a_track_with_no_tornado_has_only_false_alarms(tmp_path):
    track, notes = read_track(saved(tmp_path, storm(tornado=())))
    found = measure(track, replayed(track, Mode.STATIC, 30, 30))
    assert (found.lead_time.mean, found.probability_of_detection, found.false_alarm_ratio) == (None, None, 1)
    assert found.false_alarms.mean > 20
    assert "no row has a tornado" in notes[0]
    assert "no tornado" in lead_time_chart(track, {"static": found})


def test_a_touchdown_between_two_minutes_counts(tmp_path):
    rows = ["2030-01-01 03:00,7,80,0", "2030-01-01 03:02:10,7,80.02,1", "2030-01-01 03:05,7,80.05,"]
    assert read_track(saved(tmp_path, rows))[0].touchdowns() == [[2]]


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("2030-01-01 03:01,7,81,0", r"row 3: 110.5 km from row 2 in 1m is 6,6\d\d km/h, an impossible speed"),
        ("2030-01-01 03:00,7,80.01,0", "row 3: it has the time of row 2"),
        ("2030-01-01 03:00:30,7,80,0", "at least a minute apart"),
        ("2031-01-01 03:01,7,80,0", "rows 2 and 3 are 8760h1m apart"),
        ("2030-01-01 03:01,7,80,maybe", 'row 3: tornado "maybe"'),
    ],
)
def test_a_track_that_cannot_be_is_refused_with_its_row(tmp_path, second, cause):
    with pytest.raises(InputError, match=cause):
        read_track(saved(tmp_path, ["2030-01-01 03:00,7,80,0", second]))
