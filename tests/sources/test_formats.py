"""Finding alerts in what agencies publish."""

import base64
import json
from xml.sax.saxutils import escape

import pytest

from broker.cap.read import read_alert
from broker.cap.write import write_alert
from broker.errors import InputError
from broker.sources.formats import unpack
from tests.alerts import alert, info
from tests.support import shared

WARNING = alert(info("Kalmunai", event="සුනාමි"))
CAP = write_alert(WARNING)
ENCODED = base64.b64encode(CAP).decode()


@pytest.mark.parametrize(
    "document",
    [
        json.dumps({"data": ENCODED, "filename": "a.xml"}),
        f"<feed><entry><content>{escape(CAP.decode())}</content></entry></feed>",
        f"<rss><channel><item><description><![CDATA[{CAP.decode()}]]></description></item></channel></rss>",
        "<EDXLDistribution><contentObject><nonXMLContent><mimeType>application/cap+xml</mimeType>"
        f"<contentData>{ENCODED}</contentData></nonXMLContent></contentObject></EDXLDistribution>",
    ],
    ids=["json", "escaped", "cdata", "attached"],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_alert_is_found_however_it_is_wrapped(document, encoding):
    assert [read_alert(entry.cap).alert for entry in unpack(document.encode(encoding))] == [WARNING]


def test_of_several_links_the_one_to_cap_is_chosen():
    [entry] = unpack(shared("data/feeds/us-usgs/usgs_alerthub.atom").read_bytes())
    assert entry.link.endswith("usb000qfgs.cap")


def test_an_entry_that_breaks_the_xml_does_not_hide_the_others():
    feed = b"<rss><channel><item><title>A & B</title></item><item><link>a.xml</link></item></channel></rss>"
    whole, broken = unpack(feed, "http://127.0.0.1/cap/rss")
    assert whole.link == "http://127.0.0.1/cap/a.xml"
    assert "not well-formed" in broken.fault


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_doctype_is_refused(encoding):
    with pytest.raises(InputError, match="DOCTYPE"):
        unpack('<!DOCTYPE rss [<!ENTITY a "b">]><rss><item><link>&a;</link></item></rss>'.encode(encoding))


@pytest.mark.parametrize("data", [b"", b"<html/>", b"{}", b'{"data": 1}', b'{"data": "a"}', b"\xff\xfe\x00"])
def test_what_is_no_feed_is_an_error_and_not_an_empty_feed(data):
    with pytest.raises(InputError):
        unpack(data)


@pytest.mark.parametrize(
    ("data", "form"),
    [
        (b'{"@context": [], "type": "FeatureCollection", "features": []}', "GeoJSON"),
        (b'{"version": "https://jsonfeed.org/version/1.1", "items": []}', "JSON Feed"),
        (b'[{"event": "Flood"}]', "JSON"),
        (b'{"data": [{"event": "Flood"}]}', "JSON"),
        (b"<!doctype html>\n<html><body><p>Sign in<br></body></html>", "an HTML page"),
        ("<html><body>Warnings</body></html>".encode("utf-16"), "an HTML page"),
        (b"<html><head><title>Index of /cap</title></head><hr><pre>", "a directory listing"),
        (b'<?xml version="1.0"?><!-- map --><kml xmlns="http://www.opengis.net/kml/2.2"/>', "KML"),
        (b"PK\x03\x04\x14\x00\xff", "a zip archive"),
        (b"%PDF-1.7", "a PDF document"),
        (b"area;event;until\nGalle;Flood;noon\n", "a CSV table"),
        (b"No warnings today", "plain text"),
        (b"<warnings/>", 'XML whose outermost element is "warnings"'),
        (b"<EDXLDistribution><contentObject/></EDXLDistribution>", "an EDXL-DE envelope with no CAP"),
    ],
)
def test_a_form_that_is_not_read_is_named(data, form):
    with pytest.raises(InputError, match=f"^it is {form}"):
        unpack(data)


def test_a_list_of_alerts_with_none_in_force_is_an_empty_feed():
    assert unpack(b'<alerts xmlns="urn:oasis:names:tc:emergency:cap:1.2"/>') == []


@pytest.mark.parametrize("title", [b"Wind & rain", b"Rain\x00", b"Rain&nbsp;"])
def test_a_stray_character_in_an_entry_does_not_lose_its_link(title):
    feed = b"<rss><channel><item><title>%s</title><link>a?b=1&c=2</link></item></channel></rss>" % title
    assert unpack(feed, "http://127.0.0.1/")[0].link == "http://127.0.0.1/a?b=1&c=2"
