import pytest

from broker.cap.read import read_alert
from tests.cap.samples import ALERT, changed, codes

RUSSIAN = "Внимание! Ожидается сильное наводнение. Немедленно покиньте дома и поднимитесь на возвышенность."


def saved(text, encoding, declared):
    return changed(instruction=text).replace("UTF-8", declared).encode(encoding)


@pytest.mark.parametrize(
    ("text", "encoding", "declared", "wrong"),
    [
        ("සුනාමි", "utf-8-sig", "UTF-8", False),
        ("සුනාමි", "utf-16", "UTF-16", False),
        ("சுனாமி", "utf-16-be", "UTF-16", False),
        ("சுனாமி", "utf-32", "UTF-32", False),
        ("Évacuez", "latin-1", "ISO-8859-1", False),
        ("“Go” – now", "cp1252", "ISO-8859-1", False),
        ("津波警報", "shift_jis", "Shift_JIS", False),
        ("สึนามิ", "cp874", "windows-874", False),
        ("සුනාමි", "utf-16", "UTF-8", True),
        ("සුනාමි", "utf-8", "UTF-16", True),
        ("Évacuez", "utf-8", "ISO-8859-1", True),
        ("Évacuez à pied", "cp1252", "UTF-8", True),
        (RUSSIAN, "cp1251", "UTF-8", True),
        ("Go", "ascii", "no-such-thing", True),
        ("Go", "ascii", "base64", True),
        ("Go", "ascii", "cp037", True),
        (r"Go \x3c", "ascii", "unicode_escape", True),
    ],
)
def test_text_survives_its_encoding_and_a_wrong_label_is_a_finding(text, encoding, declared, wrong):
    reading = read_alert(saved(text, encoding, declared))
    assert reading.alert.infos[0].instruction == text
    assert codes(reading) == ["wrong-encoding"] * wrong


def test_one_damaged_letter_does_not_garble_the_rest():
    reading = read_alert(saved("සුනාමි!", "utf-8", "UTF-8").replace(b"!", b"\xe0\xb7"))
    assert reading.alert.infos[0].instruction == "සුනාමි\ufffd"
    assert [(finding.code, finding.line) for finding in reading.findings] == [("wrong-encoding", 32)]


def test_utf_16_that_is_cut_short_is_refused():
    assert codes(read_alert(saved("Go", "utf-16", "UTF-16")[:-1])) == ["not-xml"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "latin-1"])
@pytest.mark.parametrize("before", ["", "<!-- a - b --> <?pi a?b ?>"])
def test_a_doctype_is_refused_in_any_encoding(encoding, before):
    doctype = before + '<!DOCTYPE alert [<!ENTITY e "expanded">]><alert '
    document = changed(identifier="&e;").replace("<alert ", doctype)
    reading = read_alert(document.encode(encoding))
    assert (reading.alert, codes(reading)[-1], reading.findings[-1].line) == (None, "doctype", 2)
    assert reading.written("identifier") is None


def test_a_doctype_spelt_in_utf_7_is_refused():
    document = (
        ALERT.replace("UTF-8", "UTF-7").replace("+", "+-").replace("<alert ", "+ADw-!DOCTYPE a><alert ")
    )
    assert codes(read_alert(document.encode())) == ["doctype"]


def test_the_word_doctype_in_text_is_only_text():
    assert read_alert(changed(description="<![CDATA[<!DOCTYPE html>]]>").encode()).accepted
