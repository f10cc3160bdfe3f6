import random
import re
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from lxml import etree

from broker.cap.read import read_alert
from broker.cap.signature import make_identity, sign_alert, verify_alert
from broker.cap.write import write_alert
from broker.errors import InputError
from tests.alerts import START, alert, info
from tests.certificates import certify, xmlsec_verifies
from tests.support import program, shared

WARNING = alert(info("Kalmunai", headline="සුනාමි <&> சுனாமி"))
CAP = write_alert(WARNING)
DSIG = "http://www.w3.org/2000/09/xmldsig#"
SHA256 = "http://www.w3.org/2001/04/xmlenc#sha256"
ENVELOPED = f'<Transform Algorithm="{DSIG}enveloped-signature"/>'


@pytest.fixture
def agency(tmp_path):
    return certify(tmp_path, "agency")


def verdict(cap, *trusted, now=START):
    found = verify_alert(cap, [one.pems[1] for one in trusted], now)
    assert (found.content is not None) == found.intact
    return found.signed, found.intact, found.trusted


def signed_by_xmlsec(signer, cap=CAP, transforms=ENVELOPED, digest=SHA256, key_info="<X509Data/>"):
    template = (
        f'<Signature xmlns="{DSIG}" Id="s{len(cap)}"><SignedInfo>'
        '<CanonicalizationMethod Algorithm="http://www.w3.org/TR/2001/REC-xml-c14n-20010315"/>'
        '<SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256"/>'
        f'<Reference URI=""><Transforms>{transforms}</Transforms><DigestMethod Algorithm="{digest}"/>'
        f"<DigestValue/></Reference></SignedInfo><SignatureValue/><KeyInfo>{key_info}</KeyInfo></Signature></alert>"
    )
    command = [program("xmlsec1"), "--sign", "--privkey-pem", f"{signer.key},{signer.certificate}"]
    command += ["--node-xpath", "/*/*[last()]", "-"]
    document = cap.replace(b"</alert>", template.encode())
    return subprocess.run(command, input=document, capture_output=True, check=True).stdout


def test_what_a_new_identity_signs_is_valid_cap_that_xmlsec_verifies(tmp_path):
    key, certificate = make_identity("මධ්‍යස්ථානය" * 9, datetime.now(UTC))
    (tmp_path / "hub.pem").write_bytes(certificate)
    signed = sign_alert(CAP, key, certificate)
    assert xmlsec_verifies(signed, tmp_path / "hub.pem")
    assert not xmlsec_verifies(signed.replace(b"high", b"low"), tmp_path / "hub.pem")
    etree.XMLSchema(file=shared("data/oasis/CAP-v1.2.xsd")).assertValid(etree.fromstring(signed))
    assert read_alert(signed, strict=True).alert == WARNING
    found = verify_alert(signed, [b"not a certificate", certificate], datetime.now(UTC))
    assert found.trusted
    assert read_alert(found.content, strict=True).alert == WARNING


def test_intact_and_trusted_are_told_apart(tmp_path, agency):
    (tmp_path / "other").mkdir()
    namesake = certify(tmp_path / "other", "agency")
    signed = sign_alert(CAP, *agency.pems)
    assert verdict(CAP, agency) == (False, False, False)
    assert verdict(signed, namesake, agency) == (True, True, True)
    assert verdict(signed) == verdict(signed, namesake) == (True, True, False)
    assert verdict(signed, agency, now=START + timedelta(days=40_000)) == (True, True, False)
    assert verdict(signed.replace(b"high", b"low"), agency) == (True, False, False)


def test_an_authority_vouches_for_its_signers_but_a_signer_for_nobody(tmp_path, agency):
    root = certify(tmp_path, "root", authority=True)
    middle = certify(tmp_path, "middle", root, authority=True)
    key, certificate = certify(tmp_path, "signer", middle).pems
    assert verdict(sign_alert(CAP, key, certificate + middle.pems[1]), root) == (True, True, True)
    lapsed = certify(tmp_path, "lapsed", root, until=START - timedelta(days=1))
    assert verdict(sign_alert(CAP, *lapsed.pems), root) == (True, True, False)
    assert verdict(sign_alert(CAP, *certify(tmp_path, "under", agency).pems), agency) == (True, True, False)


def test_enclosing_a_trusted_certificate_earns_no_trust(tmp_path, agency):
    key, certificate = certify(tmp_path, "stranger").pems
    assert verdict(sign_alert(CAP, key, certificate + agency.pems[1]), agency) == (True, True, False)


def test_a_stylesheet_or_comment_added_afterwards_changes_nothing(agency):
    signed = sign_alert(CAP, *agency.pems).replace(b"<alert", b'<?xml-stylesheet href="a.xsl"?>\n<alert')
    found = verify_alert(signed.replace(b"high", b"hi<!-- x -->gh"), [agency.pems[1]], START)
    assert found.trusted
    assert b"Go to high ground." in found.content


def test_what_is_slipped_into_the_signature_is_not_in_the_content(agency):
    slipped = b"<ds:Object><info><event>Forged</event></info></ds:Object></ds:Signature>"
    found = verify_alert(sign_alert(CAP, *agency.pems).replace(b"</ds:Signature>", slipped), [], START)
    assert read_alert(found.content).alert == WARNING
    assert b"Forged" not in found.content


def test_a_signed_alert_wrapped_in_another_is_refused(agency):
    signed = sign_alert(CAP, *agency.pems).partition(b"?>")[2]
    forged = CAP.replace(b"high", b"low")
    signature = re.search(rb"<ds:Signature.*</ds:Signature>", signed, re.DOTALL)[0]
    unsigned = signed.replace(signature, b"")
    inside = signature.replace(b"</ds:Signature>", b"<ds:Object>" + unsigned + b"</ds:Object></ds:Signature>")
    for addition in (signed, signature + unsigned, inside):
        assert verdict(forged.replace(b"</alert>", addition + b"</alert>"), agency) == (True, False, False)


@pytest.mark.parametrize("uri", ["#part", "other.xml"])
def test_a_reference_to_anything_but_the_whole_alert_is_refused(agency, uri):
    signed = sign_alert(CAP, *agency.pems).replace(b'URI=""', f'URI="{uri}"'.encode())
    assert "whole alert" in verify_alert(signed, [agency.pems[1]], START).detail


def test_a_signature_that_filters_the_alert_is_refused(agency):
    xpath = "<XPath>not(ancestor-or-self::*[local-name()='info'])</XPath>"
    partial = (
        f'{ENVELOPED}<Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116">{xpath}</Transform>'
    )
    assert "transform" in verify_alert(signed_by_xmlsec(agency, transforms=partial), [], START).detail


def test_another_programs_signatures_are_read(tmp_path, agency):
    assert verdict(signed_by_xmlsec(agency), agency) == (True, True, True)
    assert verdict(signed_by_xmlsec(agency, key_info=""), agency) == (True, True, True)
    assert verdict(signed_by_xmlsec(agency, digest=f"{DSIG}sha1"), agency) == (True, True, False)
    relay = certify(tmp_path, "relay")
    twice = signed_by_xmlsec(relay, signed_by_xmlsec(agency))
    assert verdict(twice, agency) == verdict(twice, relay) == (True, True, True)


def test_damage_never_raises_and_never_passes_as_other_content(agency):
    signed, chance = sign_alert(CAP, *agency.pems), random.Random(1)
    damaged = [b"", b"\xff\xfe", b"<a/>", b"<!DOCTYPE alert []>" + signed.partition(b"?>")[2]]
    for _ in range(400):
        at = chance.randrange(len(signed))
        damaged.append(
            signed[:at] + chance.choice([b"", b"A", b"<", b"\0"]) + signed[at + chance.randint(1, 4) :]
        )
    for cap in damaged:
        found = verify_alert(cap, [agency.pems[1]], START)
        assert found.detail
        assert not found.intact or read_alert(found.content).alert == WARNING


def test_what_cannot_be_signed_is_named(tmp_path, agency):
    key, certificate = agency.pems
    for arguments, cause in [
        ((b"<a/>", key, certificate), "not a CAP alert"),
        ((sign_alert(CAP, key, certificate), key, certificate), "already"),
        ((CAP, b"", certificate), "not a PEM private key"),
        ((CAP, key, b""), "not a PEM certificate"),
        ((CAP, key, certify(tmp_path, "other").pems[1]), "not for the signing key"),
    ]:
        with pytest.raises(InputError, match=cause):
            sign_alert(*arguments)


@pytest.mark.filterwarnings("ignore:DSA is deprecated")
def test_agencies_signatures_are_intact_and_their_content_is_the_alert():
    intact = []
    for path in shared("data/cap").glob("*/*"):
        found = verify_alert(path.read_bytes(), [], START)
        assert not found.trusted
        if found.intact:
            assert read_alert(found.content).alert == read_alert(path.read_bytes()).alert
            intact.append(path.parent.name)
    assert len(intact) == 17
    assert set(intact) == {"ca-eccc", "ca-naad", "ph-pagasa", "us-ipaws", "us-tsunami", "us-usgs"}
