from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree

from broker.cap import model
from broker.cap.read import read_alert
from broker.cap.write import format_time, write_alert
from broker.errors import InputError
from tests.alerts import alert, update
from tests.cap.samples import read
from tests.support import shared

letters = st.characters(exclude_categories=["Cs", "Cc"], exclude_characters="\ufffe\uffff")
any_text = st.text(letters | st.sampled_from("<&>]\"' \t\r\n"), max_size=12).map(str.strip)
text = any_text.filter(bool)
keys = st.from_regex(r"[a-zA-Z0-9@.:;_>é\"-]{1,12}", fullmatch=True)
names = text.filter(lambda name: '"' not in name)
zones = st.integers(-14 * 60, 14 * 60).map(lambda minutes: timezone(timedelta(minutes=minutes)))
times = st.datetimes(*map(datetime.fromisoformat, ["1900-01-01", "9998-12-31"]), timezones=zones).map(
    lambda time: time.replace(microsecond=0)
)
uris = st.sampled_from(["https://example.org/a?b=1&c=%20", "urn:x:y", "map.png", "https://example.org/සුනාමි"])
heights = st.decimals(-1000, 100_000, places=3)


def several(items, least=0):
    return st.lists(items, min_size=least, max_size=2).map(tuple)


def maybe(values):
    return st.none() | values


def triangle(south, west, side):
    return model.Polygon.of([(south, west), (south + side, west), (south, west + side), (south, west)])


named = several(st.builds(model.NamedValue, any_text, any_text))
areas = st.builds(
    lambda area, levels: replace(area, **dict(zip(["altitude", "ceiling"], levels, strict=False))),
    st.builds(
        model.Area,
        any_text,
        several(st.builds(triangle, st.floats(-90, 80), st.floats(-180, 170), st.floats(1e-6, 10))),
        several(st.builds(model.Circle, st.floats(-90, 90), st.floats(-180, 180), st.floats(0, 30_000))),
        named,
    ),
    several(heights),
)
infos = st.builds(
    model.Info,
    language=st.sampled_from(["si", "ta-LK", "en-US", "es-419"]),
    categories=several(st.sampled_from(model.Category), 1),
    event=text,
    response_types=several(st.sampled_from(model.ResponseType)),
    event_codes=named,
    parameters=named,
    web=maybe(uris),
    resources=several(
        st.builds(
            model.Resource,
            any_text,
            any_text,
            maybe(st.integers(0, 10**12)),
            maybe(uris),
            maybe(text),
            maybe(text),
        )
    ),
    areas=several(areas),
    **dict.fromkeys(["effective", "onset", "expires"], maybe(times)),
    **dict.fromkeys(
        ["audience", "sender_name", "headline", "description", "instruction", "contact"], maybe(text)
    ),
)
alerts = st.builds(
    model.Alert,
    identifier=keys,
    sender=keys,
    sent=times,
    addresses=several(names),
    codes=several(text),
    references=several(st.builds(model.Reference, keys, keys, times)),
    incidents=several(names),
    infos=several(infos),
    **dict.fromkeys(["source", "restriction", "note"], maybe(text)),
).filter(lambda alert: alert.key not in alert.references)


@pytest.fixture(scope="module")
def oasis():
    return etree.XMLSchema(file=shared("data/oasis/CAP-v1.2.xsd"))


@settings(max_examples=80)
@given(alerts)
def test_what_is_written_is_valid_and_reads_back_equal(oasis, alert):
    written = write_alert(alert)
    oasis.assertValid(etree.fromstring(written))
    assert read_alert(written).alert == alert


def test_what_is_written_passes_the_strict_reading_with_no_finding():
    assert read_alert(write_alert(read().alert), strict=True).findings == ()


def test_utc_is_written_with_a_minus_and_in_whole_seconds():
    assert format_time(datetime(2025, 1, 2, 3, 4, 5, 999_999, UTC)) == "2025-01-02T03:04:05-00:00"


def with_info(**changes):
    return {"infos": (replace(read().alert.infos[0], **changes),)}


def with_area(**fields):
    return with_info(areas=(model.Area("coast", **fields),))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"identifier": "two words"}, "identifier"),
        ({"sender": ""}, "sender"),
        ({"sent": datetime(2025, 1, 1, tzinfo=UTC).replace(tzinfo=None)}, "<sent>.*no offset"),
        ({"sent": datetime(2025, 1, 1, tzinfo=timezone(timedelta(seconds=30)))}, "sent"),
        ({"note": "bell\a"}, "<note>.*control"),
        ({"addresses": ('say "go"',)}, "addresses"),
        (with_info(categories=()), "category"),
        (with_info(event=" "), "event"),
        (with_info(language="not a tag"), "language"),
        (with_info(web="http://[broken"), "web"),
        (with_area(polygons=(model.Polygon.of([(0, 0), (0, 1), (1, 1), (1, 0)]),)), "polygon"),
        (with_area(polygons=(triangle(89, 0, 5),)), "polygon"),
        (with_area(circles=(model.Circle(0, 0, float("nan")),)), "circle"),
        (with_area(ceiling=Decimal(5)), "ceiling"),
        (with_area(altitude=Decimal("NaN")), "altitude"),
    ],
)
def test_what_cannot_be_written_validly_is_named(changes, named):
    with pytest.raises(InputError, match=named):
        write_alert(replace(read().alert, **changes))


def test_a_sender_that_begins_with_a_semicolon_is_referred_to_whole():
    odd = [alert(sender=";a"), alert(sender=";b")]
    assert read_alert(write_alert(update(odd, sender="c"))).alert.references == tuple(one.key for one in odd)
