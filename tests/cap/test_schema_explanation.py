import re
import socket
import subprocess
import sys

import pytest

from broker.cap import schema_explanation
from broker.cap.read import read_alert
from tests.cap.samples import ALERT, changed, codes

XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xmlns:xs="http://www.w3.org/2001/XMLSchema"'
INNER = " ".join(ALERT[ALERT.index("<alert") :].split())  # on one line


def in_signature(content, document=ALERT):
    """Only the schema looks inside a signature. The content begins on line 54."""
    start = '<ds:Signature xmlns:ds="http://www.w3.org/2000/09/xmldsig#">\n'
    return document.replace("</alert>", f"{start}{content}</ds:Signature></alert>")


def explained(document):
    reading = read_alert(document.encode(), strict=True)
    assert not reading.accepted
    return [(each.line, each.message) for each in reading.findings if each.code == "schema"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<value><b/></value>", "<value> holds the element <b>, where CAP expects only text"),
        ('<value xml:lang="en"/>', '<value> has the attribute "lang", where CAP expects none'),
        ("<alert/>", "<alert> ends where CAP expects <identifier>"),
        (changed(INNER, sender=None), "<sent> is in <alert> where CAP expects <sender>"),
        (
            INNER.replace("<sender>", '<sender xmlns="urn:other">'),
            "<sender> of another namespace is in <alert> where CAP expects <sender>",
        ),
        (
            INNER.replace("<info>", "<info>oops"),
            '<info> holds the text "oops", where CAP expects only elements',
        ),
        (
            changed(INNER, scope="All"),
            '<scope> holds "All", where CAP expects one of Public, Restricted, Private',
        ),
        (changed(INNER, size="big"), '<size> holds "big", where CAP expects a whole number'),
        (
            changed(INNER, onset=""),
            "<onset> is empty, where CAP expects a time such as 2025-12-26T07:30:00+05:30",
        ),
    ],
    ids=lambda text: text[:25],
)
def test_a_breach_names_its_line_its_element_what_was_found_and_what_was_expected(content, message):
    assert explained(in_signature(content)) == [(54, message)]


def test_every_breach_is_explained_and_not_only_the_first():
    assert [line for line, _ in explained(in_signature('<value a="1"/>\n\n<alert/>'))] == [54, 56]


@pytest.mark.parametrize(
    ("document", "line", "message"),
    [
        (changed(size="\xa03"), 39, '<size> holds "[U+00A0]3", where CAP expects a whole number'),
        *(
            (
                ALERT.replace("<note>", f'<note {XSI} xsi:type="{kind}">'),
                13,
                '<note> has the attribute "type", where CAP expects none',
            )
            for kind in ("xs:int", "unknown")
        ),
    ],
    ids=["no-break space", "wrong type", "unknown type"],
)
def test_a_breach_that_xmlschema_cannot_explain_is_still_explained(document, line, message):
    assert explained(document) == [(line, message)]


def test_very_deep_nesting_is_still_explained():
    [(line, message)] = explained(in_signature("<ds:a>" * 1500 + "<value><b/></value>" + "</ds:a>" * 1500))
    assert (line, message[:13]) == (54, "<value> holds")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<value><b/></value>", "<value> holds an element, where CAP expects only text"),
        ("<alert/>", "<alert> ends where CAP expects <identifier>"),
        (changed(INNER, sender=None), "<sent> is where CAP expects <sender>"),
        (INNER.replace("<info>", "<info>oops"), "<info> holds text, where CAP expects only elements"),
        (
            changed(INNER, scope="All"),
            '<scope> holds "All", where CAP expects one of Public, Restricted, Private',
        ),
        (
            changed(INNER, onset="2025-12-26T07:30:00Z"),
            '<onset> holds "2025-12-26T07:30:00Z", where CAP expects a time such as '
            "2025-12-26T07:30:00+05:30",
        ),
    ],
    ids=lambda text: text[:25],
)
def test_a_huge_alert_is_explained_without_xmlschema(monkeypatch, content, message):
    monkeypatch.delattr(schema_explanation, "_schema")
    assert explained(in_signature("<value/>\n" * 20_000 + f"{content}\n" * 2)) == [(20_054, message)]


def test_a_great_many_attributes_or_lines_are_explained_without_xmlschema(monkeypatch):
    monkeypatch.delattr(schema_explanation, "_schema")
    attributes = " ".join(f'a{number}=""' for number in range(400))
    assert explained(in_signature(f"<value {attributes}/>")) == [
        (54, '<value> has the attribute "a0", where CAP expects none')
    ]
    assert explained(in_signature("\n" * 70_000 + "<alert/>"))[0][0] == 70_054


def test_a_schema_that_an_alert_names_is_never_fetched(tmp_path):
    local = tmp_path / "other.xsd"
    local.write_text(
        '<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:b">'
        '<element name="b" type="integer"/></schema>'
    )
    with socket.create_server(("127.0.0.1", 0)) as listener:
        hints = f"urn:a http://127.0.0.1:{listener.getsockname()[1]}/a.xsd urn:b {local.as_uri()}"
        named = f'<a xmlns="urn:a" {XSI} xsi:schemaLocation="{hints}"><b xmlns="urn:b">text</b></a>'
        assert explained(in_signature(named + "<alert/>")) == [
            (54, "<alert> ends where CAP expects <identifier>")
        ]
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_an_alert_with_entities_is_refused_before_the_schema_sees_it():
    document = re.sub("(?=<alert)", '<!DOCTYPE alert [<!ENTITY e "x">]>', changed(size="&e;"))
    assert codes(read_alert(document.encode(), strict=True)) == ["doctype"]


@pytest.mark.parametrize(
    ("document", "flags", "loaded"),
    [
        (ALERT, ["--strict"], False),
        (in_signature("<alert/>"), [], False),
        (in_signature("<alert/>"), ["--strict"], True),
    ],
    ids=["valid", "not strict", "a breach"],
)
def test_the_command_loads_xmlschema_only_to_explain_a_breach(tmp_path, document, flags, loaded):
    (file := tmp_path / "alert.xml").write_text(document)
    script = (
        "import atexit, sys; atexit.register(lambda: print('xmlschema' in sys.modules));"
        "from broker.cli.main import main; main()"
    )
    command = [sys.executable, "-c", script, "validate", *flags, file]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stdout.splitlines()[-1]) == (int(loaded), str(loaded))
