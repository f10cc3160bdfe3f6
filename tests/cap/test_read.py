import re
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from broker.cap.codes import BREACHES, MOST_OF_ONE_CODE, REFUSALS, REMARKS, RISKS
from broker.cap.findings import Level
from broker.cap.model import NamedValue, Reference
from broker.cap.read import read_alert
from tests.cap.samples import ALERT, NAMESPACE, changed, codes, read
from tests.support import ROOT

EARLIER = Reference("hub@example.org", "wave-1", datetime(2025, 12, 26, 1, 30, tzinfo=UTC))


def twice(name, second):
    return ALERT.replace(f"</{name}>", f"</{name}><{name}>{second}</{name}>")


def test_a_sound_alert_has_no_findings():
    reading = read()
    assert (reading.findings, reading.version) == ((), "1.2")
    assert reading.alert.addresses == ("Galle", "Arugam Bay")
    assert reading.alert.references == (EARLIER,)
    assert (reading.line_of("area"), reading.line_of("absent")) == (44, 2)


@pytest.mark.parametrize(
    ("document", "code"),
    [
        (changed(status="ACTUAL"), "misspelt-value"),
        (changed(msgType="\n Update\n"), "misspelt-value"),
        (changed(certainty="Very Likely"), "misspelt-value"),
        (changed(language="en_LK"), "misspelt-value"),
        (changed(sent="2025-12-26T02:00:00.25Z"), "time-format"),
        (changed(sent="2025-12-26 07:30+0530"), "time-format"),
        (changed(references="hub@example.org, wave-1, 2025-12-26T01:30:00Z;"), "reference-format"),
        (changed(addresses='Galle "Arugam Bay" "'), "unpaired-quote"),
        (changed(description="A <b>wave</b> <i>is</i> coming."), "markup-in-text"),
        (changed(parameter="height=4 m"), "missing-element"),
        (changed(source=None).replace("</alert>", "<source>tide gauge</source></alert>"), "element-order"),
        (ALERT.replace("<info>", "<colour>red</colour><info>"), "unknown-element"),
        (ALERT.replace("<info>", '<info id="1">'), "unexpected-attribute"),
        (ALERT.replace("<info>", "<info>oops"), "stray-text"),
        (ALERT.replace("msgType>", "msgtype>"), "misnamed-element"),
        (ALERT.replace("references>", "reference>"), "misnamed-element"),
        (ALERT.replace("<status>", '<status xmlns="">'), "misnamed-element"),
        (twice("status", "Actual"), "repeated-element"),
        (twice("urgency", "Past"), "repeated-element"),
        (twice("expires", "2025-12-26T08:00:00+05:30"), "repeated-element"),
        ("\n\n" + ALERT, "space-before-declaration"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_breach_that_leaves_the_meaning_clear_is_accepted_unless_strict(document, code):
    reading, strict = read(document), read_alert(document.encode(), strict=True)
    assert reading.alert == read().alert
    assert [(finding.code, finding.level) for finding in reading.findings] == [(code, Level.WARNING)]
    assert [(finding.code, finding.level) for finding in strict.findings] == [(code, Level.ERROR)]
    assert not strict.accepted


@pytest.mark.parametrize(
    ("changes", "code"),
    [
        ({"note": ""}, "empty-element"),
        ({"polygon": " "}, "empty-element"),
        ({"headline": "\n Tsunami\n"}, "outer-space"),
        ({"sent": "2025-12-26T02:00:00+00:00"}, "utc-sign"),
        ({"circle": "6,80 0"}, "zero-radius"),
        ({"expires": "2052-12-26T12:00:00+05:30"}, "far-future"),
        ({"expires": "2025-12-26T07:00:00+05:30"}, "expires-before-sent"),
        ({"identifier": "wave-1"}, "reused-identifier"),
    ],
)
def test_strict_accepts_what_breaks_no_rule(changes, code):
    reading = read_alert(changed(**changes).encode(), strict=True)
    assert reading.accepted
    assert codes(reading) == [code]


@pytest.mark.parametrize("name", ["identifier", "sender", "sent", "status", "msgType"])
@pytest.mark.parametrize("text", [None, " "])
def test_an_alert_without_a_vital_element_is_refused_by_name(name, text):
    reading = read(**{name: text})
    assert (reading.alert, codes(reading)) == (None, ["unusable-element"])
    assert f"<{name}>" in reading.findings[0].message


@pytest.mark.parametrize(
    ("document", "code", "line"),
    [
        ("", "not-xml", 1),
        ('{"alert": 1}', "not-xml", 1),
        (changed(note="fish & chips"), "not-xml", 13),
        ("<feed/>", "not-cap", 1),
        (ALERT.replace("cap:1.2", "cap:1.3"), "not-cap", 2),
        (ALERT.replace("<info>", f'<info xmlns:x="urn:{"x" * 300}">'), "not-cap", 16),
        (changed(status="Real"), "unusable-element", 6),
        (changed(sent="2025-02-30T07:30:00+05:30"), "unusable-element", 5),
        (changed(sent="0001-01-01T00:00:00+14:00"), "unusable-element", 5),
        (twice("status", "Exercise"), "conflicting-elements", 6),
        (twice("status", "Drill"), "conflicting-elements", 6),
        (twice("msgType", "Cancel"), "conflicting-elements", 7),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_its_cause_and_line(document, code, line):
    reading = read(document)
    assert not reading.accepted
    assert [(each.code, each.line) for each in reading.findings if each.level is Level.ERROR] == [
        (code, line)
    ]


def test_a_doubtful_scope_is_never_public():
    assert read(scope=None).alert.scope == read(scope="Everyone").alert.scope == "Restricted"
    assert read(twice("scope", "Private")).alert.scope == "Private"
    assert codes(read(scope="Private", addresses=None)) == ["no-addresses"]


def test_unreadable_values_of_an_info_do_not_lose_the_warning():
    reading = read(urgency="Now", severity="", certainty=None, category="Sea", expires="noon", event="")
    info = reading.alert.infos[0]
    assert (info.urgency, info.severity, info.certainty) == ("Unknown",) * 3
    assert (info.categories, info.expires, info.event) == (("Other",), None, "Tsunami warning")
    assert {"unreadable-value", "missing-element", "unreadable-time", "no-event"} <= set(codes(reading))


def test_a_repeated_instruction_is_kept_whole():
    assert read(twice("instruction", "Stay.")).alert.infos[0].instruction == "Go to high ground.\nStay."


def test_an_expiry_with_no_offset_is_read_as_late_as_it_could_mean():
    reading = read(expires="2025-12-26T12:00:00", onset="2025-12-26T08:30:00")
    assert reading.alert.infos[0].expires == datetime(2025, 12, 27, tzinfo=UTC)
    assert reading.alert.infos[0].onset == read().alert.infos[0].onset
    assert codes(reading) == ["time-without-offset"] * 2


@pytest.mark.parametrize("sent", ["2025-12-26T07:00:00", "2025-12-26T07:00:00.123Z"])
def test_a_follow_up_that_copies_an_odd_key_still_finds_its_alert(sent):
    first = read(identifier="wave 1, south", sent=sent)
    assert "barred-character" in codes(first)
    assert read(references=f"hub@example.org,wave 1, south,{sent}").alert.references == (first.alert.key,)


def test_bad_references_are_dropped_and_good_ones_kept():
    own = "hub@example.org,wave-2,2025-12-26T02:00:00-00:00"
    reading = read(references=f"wave-0 hub@example.org,wave-1,2025-12-26T07:00:00+05:30 {own} a,b,c")
    assert reading.alert.references == (EARLIER,)
    assert codes(reading) == ["unreadable-reference", "unreadable-reference", "self-reference"]
    assert codes(read(references=None)) == ["no-references"]


def test_a_wrong_clock_is_noticed_only_against_a_given_time():
    assert codes(read_alert(ALERT.encode(), now=datetime(2025, 12, 1, tzinfo=UTC))) == ["far-future"]
    assert codes(read_alert(ALERT.encode(), now=datetime(2025, 12, 26, tzinfo=UTC))) == []


def test_cap_1_0_is_raised():
    old = ALERT.replace(NAMESPACE, "http://www.incident.com/cap/1.0")
    old = old.replace("<source>", "<password>secret</password><source>")
    absent = dict.fromkeys(["scope", "category", "responseType", "derefUri", "mimeType"])
    pairs = {"eventCode": "SAME=TSW", "parameter": "sum=1=1", "geocode": "ISO=LK-31"}
    document = changed(old, certainty="Very Likely", references="wave-1/hub@example.org", **absent, **pairs)
    reading = read_alert(document.encode(), strict=True)
    info = reading.alert.infos[0]
    assert (reading.version, reading.alert.scope, info.certainty) == ("1.0", "Public", "Likely")
    assert info.parameters == (NamedValue("sum", "1=1"),)
    assert codes(reading) == ["older-version", "password", "undated-reference"]


def test_an_all_clear_is_understood_in_a_version_that_lacks_it():
    reading = read(ALERT.replace("cap:1.2", "cap:1.1"), responseType="AllClear", altitude="high")
    assert reading.alert.infos[0].is_all_clear
    assert codes(reading) == [
        "older-version",
        "newer-than-version",
        "older-format",
        "ceiling-without-altitude",
    ]


def test_comments_and_cdata_do_not_cut_a_value():
    reading = read(instruction="Go <!-- now --><![CDATA[to]]> <![CDATA[high]]> <?pi?>ground.")
    assert reading.alert == read().alert


def test_limits_refuse_just_past_them_and_are_named():
    data = ALERT.encode()
    assert read_alert(data, max_bytes=len(data), max_points=6).accepted
    assert codes(read_alert(data, max_bytes=len(data) - 1)) == ["too-large"]
    reading = read_alert(data, max_points=5)
    assert (reading.alert, codes(reading)) == (None, ["too-many-points"])
    assert "limit of 5 points" in reading.findings[0].message


def test_repeated_areas_keep_their_own_findings_and_count_their_points():
    plain, faulty = "<area><areaDesc>a</areaDesc></area>\n", "<area/>\n"
    round_one = "<area><areaDesc>b</areaDesc><circle>6,80 1</circle></area>"
    data = ALERT.replace("<area>", (plain + faulty + round_one) * 5 + "<area>").encode()
    reading = read_alert(data, max_points=11)
    assert [area.description for area in reading.alert.infos[0].areas] == ["a", "", "b"] * 5 + ["South coast"]
    assert [finding.line for finding in reading.findings] == [45, 47, 49, 51, 53]
    assert not read_alert(data, max_points=10).accepted


def test_a_flood_of_one_fault_is_counted_rather_than_listed():
    reading = read(ALERT.replace("<info>", "<x/>" * 5020 + "<info>"))
    assert len(reading.findings) == MOST_OF_ONE_CODE
    assert "5,000 more" in reading.findings[-1].message


@settings(max_examples=400)
@given(st.integers(0, len(ALERT)), st.integers(0, 8), st.binary(max_size=4) | st.text("09-.,:e ", max_size=6))
def test_damage_anywhere_never_raises(at, length, patch):
    data = ALERT.encode()
    reading = read_alert(
        data[:at] + (patch if isinstance(patch, bytes) else patch.encode()) + data[at + length :]
    )
    assert reading.accepted != any(finding.level is Level.ERROR for finding in reading.findings)


def test_the_manual_lists_every_code_with_its_kind():
    rows = re.findall(
        r"^\| `([a-z0-9-]+)` \| (refusal|breach|risk|remark) \|", (ROOT / "docs/cap.md").read_text(), re.M
    )
    kinds = {"refusal": REFUSALS | {"unreadable-file"}, "breach": BREACHES, "risk": RISKS, "remark": REMARKS}
    assert sorted(rows) == sorted((code, kind) for kind, members in kinds.items() for code in members)
