from copy import deepcopy

import pytest
import xmlschema
from lxml import etree

from broker.cap import model
from broker.cap.codes import BREACHES, REFUSALS
from broker.cap.read import read_alert
from broker.cap.schema import schema_breach
from broker.shipped import shipped
from tests.cap.samples import ALERT, NAMESPACE, codes
from tests.support import shared

SIGNATURE = "{http://www.w3.org/2000/09/xmldsig#}Signature"
TEXTS = ["", " ", "x y", "-1", "1.5", "1e3", "%zz", "http://[", "en_US", "Very Likely"]
TIMES = [
    "T07:30:00Z",
    "T07:30:00",
    "T07:30:00.5+01:00",
    "T24:00:00-00:00",
    "T24:00:01-00:00",
    "T07:30:60+01:00",
]
TIMES += ["T07:30:00+14:00", "T07:30:00+14:01", "T07:30:00,01:00", "T07:30+01:00"]
CHOICES = [
    kind for kind in vars(model).values() if isinstance(kind, type) and issubclass(kind, model.StrEnum)
]


def texts_for(text):
    yield from [*TEXTS, text.upper(), f" {text}"]
    if text.startswith("2025"):
        yield from ("2025-12-26" + time for time in TIMES)
        yield "2025-02-30T07:30:00+01:00"
    for kind in CHOICES:
        if text in list(kind):
            yield from map(str, kind)


def spoilers(element):
    yield lambda e: e.getparent().remove(e)
    yield lambda e: e.addnext(deepcopy(e))
    yield lambda e: e.getparent().insert(0, e)
    yield lambda e: e.getparent().append(e)
    yield lambda e: e.set("id", "1")
    yield lambda e: setattr(e, "tail", "stray")
    yield lambda e: etree.SubElement(e, f"{{{NAMESPACE}}}extra")
    yield lambda e: e.getparent().append(etree.Element(SIGNATURE))
    yield lambda e: setattr(e, "tag", etree.QName(e).localname)
    for text in texts_for(element.text or ""):
        yield lambda e, text=text: setattr(e, "text", text)


@pytest.fixture(scope="module")
def variations():
    """Every element spoilt in every way, with the verdict of the OASIS schema."""
    oasis = etree.XMLSchema(file=shared("data/oasis/CAP-v1.2.xsd"))
    original, found = etree.fromstring(ALERT.encode()), []
    for index, element in enumerate(original.iterdescendants()):
        for spoil in spoilers(element):
            root = deepcopy(original)
            spoil(list(root.iterdescendants())[index])
            document = etree.tostring(root)
            found.append((document, oasis.validate(etree.fromstring(document))))
    assert min(sum(valid for _, valid in found), sum(not valid for _, valid in found)) > 300
    return found


def test_our_schema_gives_the_verdict_of_the_oasis_one(variations):
    for document, valid in variations:
        assert (schema_breach(document) is None) == valid, document.decode()


def test_another_validator_finds_the_two_schemas_alike(variations):
    ours = xmlschema.XMLSchema(shipped("schemas/cap-1.2.xsd"))
    oasis = xmlschema.XMLSchema(shared("data/oasis/CAP-v1.2.xsd"))
    for document, _ in variations[::15]:
        assert ours.is_valid(document.decode()) == oasis.is_valid(document.decode()), document.decode()


def test_every_breach_of_the_schema_is_a_finding_and_is_refused_when_strict(variations):
    for document, valid in variations:
        if not valid:
            assert set(codes(read_alert(document))) & (BREACHES | REFUSALS), document.decode()
            assert not read_alert(document, strict=True).accepted


def test_a_valid_structure_is_never_called_wrong(variations):
    structural = {"unknown-element", "element-order", "repeated-element", "missing-element", "stray-text"}
    for document, valid in variations:
        if valid:
            assert not structural & set(codes(read_alert(document))), document.decode()


def test_the_schema_has_the_last_word_when_strict():
    signature = f'<Signature xmlns="{SIGNATURE[1:-10]}"><value xmlns="{NAMESPACE}"><b/></value></Signature>'
    document = ALERT.replace("</alert>", signature + "</alert>").encode()
    assert read_alert(document).accepted
    assert codes(read_alert(document, strict=True)) == ["schema"]
