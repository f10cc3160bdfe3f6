import csv
from concurrent.futures import ThreadPoolExecutor

import pytest
from lxml import etree

from broker.cap.findings import Level
from broker.cap.read import read_alert
from broker.cap.schema import schema_breach
from broker.cap.write import write_alert
from broker.geo.area import region_of
from tests.support import shared


@pytest.fixture(scope="module")
def corpus():
    folder = shared("data/cap")
    with (folder / "index.tsv").open(encoding="utf-8") as index:
        rows = list(csv.DictReader(index, delimiter="\t"))
    assert len(rows) > 90
    return [(row, (folder / row["file"]).read_bytes()) for row in rows]


def test_every_real_alert_gets_the_verdict_in_the_index(corpus):
    for row, data in corpus:
        reading = read_alert(data)
        assert row["expect"] in ("either", "accept" if reading.accepted else "refuse"), row["file"]
        assert reading.accepted != any(finding.level is Level.ERROR for finding in reading.findings)
        assert (reading.version or "?") == row["version"], row["file"]
        if alert := reading.alert:
            read = alert.status, alert.msg_type, str(len(alert.infos))
            assert read == (row["status"], row["msg_type"], row["infos"]), row["file"]


def test_no_shape_of_a_real_alert_goes_missing_unnoticed(corpus):
    for row, data in corpus:
        if row["expect"] == "accept" and row["xsd_valid"] == "yes":
            areas = [area for info in read_alert(data).alert.infos for area in info.areas]
            shapes = sum(len(area.polygons) + len(area.circles) + area.dropped_shapes for area in areas)
            assert shapes == int(row["polygons"]) + int(row["circles"]), row["file"]
            for area in areas:
                for polygon in area.polygons:
                    assert region_of(area).covers(*polygon.ring.T).all(), row["file"]


def test_strict_refuses_just_the_real_alerts_that_break_a_rule(corpus):
    breaches = ("self-intersecting", "polygon<4", "unparseable", "references-own", "without-references")
    for row, data in corpus:
        sound = row["expect"] != "refuse" and row["xsd_valid"] == "yes"
        sound = sound and not any(breach in row["quirks"] for breach in breaches)
        assert read_alert(data, strict=True).accepted == sound, row["file"]


def test_real_alerts_of_every_version_are_written_as_valid_cap_and_read_back_equal(corpus):
    oasis = etree.XMLSchema(file=shared("data/oasis/CAP-v1.2.xsd"))
    for row, data in corpus:
        if row["expect"] == "accept":
            alert = read_alert(data).alert
            written = write_alert(alert)
            oasis.assertValid(etree.fromstring(written))
            assert read_alert(written).alert == alert, row["file"]


def test_alerts_inside_real_feeds_are_accepted():
    feeds = ["se/smhi.se.alerts.cap", "au/rfs.xml", "ca/canada_signed.atom", "examples/amber.atom"]
    for feed in feeds:
        alerts = list(etree.parse(shared(f"data/feeds/{feed}")).iter("{*}alert"))
        assert alerts, feed
        assert all(read_alert(etree.tostring(alert, with_tail=False)).accepted for alert in alerts), feed


def test_threads_reading_at_once_do_not_disturb_each_other(corpus):
    def strictly(entry):
        return read_alert(entry[1], strict=True)

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(strictly, corpus * 3)) == list(map(strictly, corpus)) * 3


def test_our_schema_gives_the_verdict_of_the_oasis_one(corpus):
    oasis = etree.XMLSchema(file=shared("data/oasis/CAP-v1.2.xsd"))
    for row, data in corpus:
        if "not-well-formed" not in row["quirks"]:
            tree = etree.fromstring(data)
            assert (schema_breach(etree.tostring(tree)) is None) == oasis.validate(tree), row["file"]
