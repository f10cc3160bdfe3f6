"""CAP in a request, and the answer to whoever issued it."""

from dataclasses import asdict

from aiohttp import web

from broker.cap.model import Alert
from broker.cap.read import Reading
from broker.issuing.service import Held
from broker.issuing.signatures import signature_in
from broker.relay.intake import Result, Submission
from broker.relay.relay import Relay
from broker.settings import Settings
from broker.web.problems import Problem, json_answer


async def cap_in(request: web.Request, settings: Settings) -> bytes:
    """The body, whatever its content type claims: curl's default is a form."""
    limit = settings.limits.alert_bytes
    body = bytearray()
    if (request.content_length or 0) <= limit:
        while len(body) <= limit and (chunk := await request.content.readany()):
            body += chunk
        if len(body) <= limit:
            return bytes(body)
    raise Problem(413, f"An alert may be at most {limit:,} bytes (limits.alert_bytes).")


def answer_to(issued: Submission | Held, settings: Settings) -> web.Response:
    findings = [asdict(finding) for finding in issued.findings]
    signature = signature_in(issued.findings)
    if isinstance(issued, Held):
        waiting = {
            "draft": issued.draft_id,
            "version": issued.version,
            "state": "waiting",
            "findings": findings,
            "signature": signature,
        }
        response, path = json_answer(waiting, 202), f"drafts/{issued.draft_id}"
    elif issued.result is Result.REFUSED:
        raise Problem(
            422, "The alert was refused; its findings say why.", findings=findings, signature=signature
        )
    elif issued.result is Result.CONFLICT:
        raise Problem(409, issued.findings[0].message, id=issued.id, findings=findings)
    else:
        duplicate = issued.result is Result.DUPLICATE
        taken = {"id": issued.id, "duplicate": duplicate, "findings": findings, "signature": signature}
        response, path = json_answer(taken, 200 if duplicate else 201), f"alerts/{issued.id}"
    response.headers["Location"] = f"{settings.hub.public_url}/api/v1/{path}"
    return response


async def alert_in(request: web.Request, relay: Relay) -> Alert:
    """For a route that only looks at an alert."""
    return accepted(await relay.read(await cap_in(request, relay.settings)))


def accepted(reading: Reading) -> Alert:
    if reading.alert is None or not reading.accepted:
        findings = [asdict(finding) for finding in reading.findings]
        raise Problem(422, "The alert would be refused; its findings say why.", findings=findings)
    return reading.alert
