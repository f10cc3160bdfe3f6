import json
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from broker.cap.model import MsgType, Scope
from broker.cap.read import read_alert
from broker.cap.signature import Verification, sign_alert
from broker.cap.write import write_alert
from broker.errors import InputError
from broker.issuing import signatures
from broker.store.issuing import tokens
from tests.alerts import AGENCY, HUB, alert, info, update
from tests.certificates import certify, xmlsec_verifies
from tests.live import sent_now
from tests.scripted import device
from tests.support import eventually

ALERTS = "/api/v1/alerts"
STRICT = "strict@example.org"


@pytest.fixture
def start(live, webhooks, tmp_path):
    """AGENCY may sign, and STRICT must, each with the key `agency`."""
    live.keys = {name: certify(tmp_path, name).pems for name in ("agency", "other")}
    rules = {"certificates": ["agency.pem"]}
    senders = {f'"{AGENCY}"': rules, f'"{STRICT}"': rules | {"require_signature": True}}
    roster = device("Kalmunai", webhooks.url("a"), "vsat"), device("Panama", webhooks.url("b"), "vsat")
    return lambda **more: live.start(
        *roster, channels={"vsat": {"adapter": "webhook"}}, senders=senders, **more
    )


def cap_from(sender=AGENCY, key=None):
    cap = write_alert(sent_now(alert(info("Kalmunai"), sender=sender)))
    return sign_alert(cap, *key) + b"\n<!-- as it came -->" if key else cap


def verdict(signed, intact, trusted):
    return {"signed": signed, "intact": intact, "trusted": trusted}


async def post(live, cap, token=""):
    response = await live.request("POST", ALERTS, token, data=cap)
    return response.status, await response.json()


async def calls(live):
    return [item["detail"] for item in (await live.get("/api/v1/attention"))["items"]]


async def test_intact_and_trusted_are_told_apart_and_the_warning_goes_out_as_it_came(start, webhooks):
    live = await start()
    agency, other = live.keys.values()
    altered = cap_from(key=agency).replace(b"high ground", b"the hill")
    for cap, expected, codes, called in (
        (cap_from(), verdict(False, False, False), [], 0),
        (cap_from(key=agency), verdict(True, True, True), ["signature-trusted"], 0),
        (cap_from("else@example.org", agency), verdict(True, True, False), ["signature-untrusted"], 0),
        (cap_from(key=other), verdict(True, True, False), ["signature-untrusted"], 1),
        (altered, verdict(True, False, False), ["signature-broken"], 2),
    ):
        status, answer = await post(live, cap)
        assert status == 201
        for said in (answer, (await post(live, cap))[1], await live.get(f"{ALERTS}/{answer['id']}")):
            assert (said["signature"], [one["code"] for one in said["findings"]]) == (expected, codes)
        await live.until_states(f"{ALERTS}/{answer['id']}", "delivered")
        assert (webhooks.posts[-1].body, len(await calls(live))) == (cap, called)


@pytest.mark.parametrize("approval", [False, True])
async def test_a_sender_that_must_sign_is_refused_without_a_trusted_signature(start, approval):
    live = await start(approval={"required": approval})
    agency, other = live.keys.values()
    altered = cap_from(STRICT, agency).replace(b"high ground", b"the beach")
    for cap in (cap_from(STRICT), cap_from(STRICT.upper()), cap_from(STRICT, other), altered):
        status, answer = await post(live, cap)
        assert (status, answer["findings"][0]["code"]) == (422, "signature-required")
    assert len(await calls(live)) == 4
    assert (await live.get(ALERTS))["items"] == (await live.get("/api/v1/drafts"))["items"] == []
    in_utf16 = cap_from(STRICT, agency).decode().replace("UTF-8", "UTF-16").encode("utf-16")
    status, answer = await post(live, in_utf16)
    assert (status, answer["signature"]["trusted"]) == (202 if approval else 201, True)


async def test_a_draft_keeps_its_verdict_and_cannot_be_edited_out_of_its_signature(start):
    live = await start(approval={"required": True})
    _, held = await post(live, cap_from(STRICT, live.keys["agency"]))
    path = f"/api/v1/drafts/{held['draft']}"
    assert (await live.request("PUT", path, data=cap_from(STRICT))).status == 422
    approver, seen = live.new_token("approver"), {"version": held["version"]}
    sent = await (await live.request("POST", f"{path}/approval", approver, json=seen)).json()
    assert (await live.get(f"{ALERTS}/{sent['id']}"))["signature"] == verdict(True, True, True)


async def test_a_signed_copy_does_not_vouch_for_the_unsigned_bytes_that_are_stored(start):
    live, cap = await start(), cap_from()
    await post(live, cap)
    status, answer = await post(live, sign_alert(cap, *live.keys["agency"]))
    assert (status, answer["signature"]["trusted"]) == (200, True)
    assert (await live.get(f"{ALERTS}/{answer['id']}"))["signature"] == verdict(False, False, False)


async def test_what_is_slipped_into_a_signature_is_neither_read_nor_passed_on(start, webhooks):
    live = await start()
    extra = write_alert(alert(info("Panama"))).partition(b"<info>")[2].partition(b"</info>")[0]
    slipped = b"<ds:Object><info>" + extra + b"</info></ds:Object></ds:Signature>"
    cap = cap_from(STRICT, live.keys["agency"]).replace(b"</ds:Signature>", slipped)
    assert b"Panama" in cap
    _, answer = await post(live, cap)
    assert b"Panama" not in (await eventually(lambda: webhooks.posts))[0].body
    assert [one["name"] for one in (await live.get(f"{ALERTS}/{answer['id']}"))["communities"]] == [
        "Kalmunai"
    ]


async def test_where_reader_and_verifier_disagree_only_the_signed_content_goes_on(
    start, webhooks, monkeypatch
):
    live, signed = await start(), cap_from()
    monkeypatch.setattr(
        signatures, "verify_alert", lambda *_: Verification(True, True, True, signed, "trusted")
    )
    await post(live, signed.replace(b"high ground", b"the Signature hotel"))
    assert (await eventually(lambda: webhooks.posts))[0].body == signed


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        ({"certificates": ["absent.pem"]}, "cannot be read"),
        ({"certificates": ["tocsin.toml"]}, "holds no PEM certificate"),
        ({"require_signature": True}, "would refuse every alert"),
    ],
)
async def test_unusable_rules_stop_the_hub_from_starting(live, rules, cause):
    with pytest.raises(InputError, match=f'senders."met".certificates.*{cause}'):
        await live.start(senders={"met": rules})


def test_a_certificate_saved_as_utf16_is_read(tmp_path):
    path = certify(tmp_path, "met").certificate
    pem = path.read_bytes()
    path.write_text(pem.decode(), encoding="utf-16")
    assert signatures.read_certificates([path], "here") == [pem]


async def test_xmlsec1_verifies_what_the_hub_authors_with_the_published_certificate(
    start, webhooks, tmp_path
):
    live, certificate = await start(), tmp_path / "hub.pem"
    certificate.write_text(await (await live.request("GET", "/cap/certificate.pem", None)).text())
    issued = await live.hub.issuing.issue_own(
        sent_now(alert(info("Kalmunai", event="සුනාමි"), sender=HUB)), "test"
    )
    cap = (await eventually(lambda: webhooks.posts))[0].body
    assert xmlsec_verifies(cap, certificate)
    assert not xmlsec_verifies(cap.replace(b"high ground", b"the beach"), certificate)
    assert (await live.get(f"{ALERTS}/{issued.id}"))["signature"] == verdict(True, True, True)


async def test_an_ack_is_signed_and_tells_the_sender_how_far_its_alert_has_got(start, webhooks, tmp_path):
    live, warning = await start(), sent_now(alert(info("Kalmunai", "Panama"), status="Exercise"))
    path = await live.issue(warning)
    await live.until_states(path, "delivered", "delivered")
    await live.request("POST", webhooks.posts[0].headers["Tocsin-Ack-Url"], None)
    cap = (await (await live.request("GET", f"{path}/ack.xml")).text()).encode()
    (tmp_path / "hub.pem").write_bytes(live.hub.issuing.author.certificate)
    assert xmlsec_verifies(cap, tmp_path / "hub.pem")
    ack = read_alert(cap, strict=True).alert
    assert (ack.msg_type, ack.status, ack.sender) == (MsgType.ACK, warning.status, HUB)
    assert (ack.references, ack.scope, ack.addresses) == ((warning.key,), Scope.PRIVATE, (AGENCY,))
    assert ack.note == "Received. Communities: 2; acknowledged: 1; activated: 0. Deliveries: 2; delivered: 2."

    nobody = await live.issue(sent_now(alert(info("Kandy"))))
    assert "reaches nobody" in await (await live.request("GET", f"{nobody}/ack.xml")).text()
    an_ack = await live.issue(update(warning, msg_type="Ack"))
    assert (await live.request("GET", f"{an_ack}/ack.xml")).status == 422


async def test_a_bound_token_issues_only_for_its_senders(start):
    live = await start()
    options = ("--role", "issuer", "--sender", AGENCY, "--sender", "second@example.org")
    token = (await live.command("token", "create", "met", *options)).stdout.strip()
    senders = (AGENCY, "second@example.org", "else@example.org", HUB)
    assert [(await post(live, cap_from(sender), token))[0] for sender in senders] == [201, 201, 403, 403]
    listed = json.loads((await live.command("token", "list", "--json")).stdout)
    assert [row["senders"] for row in listed] == [[], list(senders[:2])]
    with live.relay.database.writing() as connection, pytest.raises(InputError, match="not a CAP sender"):
        tokens.create(connection, "other", "issuer", datetime.now(UTC), "test", [""])


async def test_a_bound_token_cannot_touch_the_drafts_of_another_sender(start):
    live = await start(approval={"required": True})
    with live.relay.database.writing() as connection:
        token = tokens.create(connection, "met", "admin", datetime.now(UTC), "test", [AGENCY])
    own = sent_now(alert(info("Kalmunai")))
    other = write_alert(replace(own, sender="else@example.org"))
    (_, mine), (_, theirs) = await post(live, write_alert(own)), await post(live, other)

    async def status(method, draft, action="", **body):
        return (await live.request(method, f"/api/v1/drafts/{draft['draft']}{action}", token, **body)).status

    assert await status("PUT", mine, data=other) == 403
    assert await status("PUT", theirs, data=write_alert(own)) == 403
    assert await status("POST", theirs, "/approval", json={"version": theirs["version"]}) == 403
    assert await status("POST", theirs, "/rejection") == 403
    assert await status("PUT", mine, data=write_alert(own)) == 202
