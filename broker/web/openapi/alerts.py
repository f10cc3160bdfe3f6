"""Describes the routes that issue, approve, follow and act on alerts."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import Field

from broker.cap.findings import Finding
from broker.cap.model import MsgType, Scope, Status
from broker.channel import Purpose
from broker.issuing.ending import Way
from broker.relay.operator_actions import Recorded, Resent
from broker.roles import Role
from broker.store.issuing.drafts import DraftState
from broker.store.relay.states import AlertState, State
from broker.web.api.actions import Acknowledgment, AllClear, Cancellation, KeptEnd, Resend, Seen
from broker.web.api.alerts import DeviceTest
from broker.web.api.drafts import Approval, Rejection
from broker.web.openapi.operation import CAP, JSON, Operation, Parameter, many, page, shape

SIGNATURE = shape("Signature", signed=bool, intact=bool, trusted=bool)

_EVENT = shape(
    "Event",
    id=int,
    at=datetime,
    actor=str,
    kind=str,
    detail=str,
    **dict.fromkeys(("alert", "community", "channel", "address"), str | None),
)
_ALERT = shape(
    "Alert",
    **dict.fromkeys(("id", "incident", "sender", "identifier"), str),
    **dict.fromkeys(("sent", "received_at", "expires_at"), datetime),
    status=Status,
    msg_type=MsgType,
    scope=Scope,
    event=str | None,
    state=AlertState,
)
_COMMUNITY = shape(
    "Community",
    name=str,
    latitude=float,
    longitude=float,
    purpose=Purpose,
    state=Literal[
        "waiting",
        "unanswered",
        "ally_on_the_way",
        "acknowledged",
        "activated",
        "suspended",
        "no_answer_needed",
    ],
    perhaps_covered=bool,
    kept_in_doubt=bool,
    step=int,
    ally=str | None,
    acknowledged_at=datetime | None,
    activated_at=datetime | None,
    deliveries=dict[str, dict[State, int]],
)
_PROGRESS = shape(
    "AlertProgress",
    _ALERT,
    reply_code=int | None,
    findings=list[Finding],
    signature=SIGNATURE,
    deliveries=dict[State, int],
    communities=many(_COMMUNITY),
    attention=many(_EVENT),
)
_DELIVERY = shape(
    "Delivery",
    **dict.fromkeys(("id", "channel", "detail"), str),
    **dict.fromkeys(("community", "guardian", "address", "carry_to"), str | None),
    state=State,
    attempts=int,
    purpose=Purpose,
    reminder=bool,
)
_DRAFT = shape(
    "Draft",
    **dict.fromkeys(("id", "version", "reason"), str),
    state=DraftState,
    authors=list[str],
    created_at=datetime,
    decided_by=str | None,
    alert=str | None,
)
_PLANNED = shape(
    "PlannedCommunity",
    name=str,
    latitude=float,
    longitude=float,
    purpose=Purpose,
    asks_for_answer=bool,
    waits_seconds=float,
    devices=many(shape("PlannedDevice", channel=str, address=str, by_ally=bool)),
)
_PLAN = shape("Plan", findings=list[Finding], communities=many(_PLANNED), area_channels=list[str])
_KEPT = shape(
    "KeptWarning",
    alert=_ALERT,
    latest=str,
    doubted_by=_ALERT,
    reasons=list[str],
    way=Way,
    communities=many(shape("KeptCommunity", id=int, name=str)),
)
_TAKEN = shape("Taken", id=str, duplicate=bool, findings=list[Finding], signature=SIGNATURE)
_HELD = shape("Held", draft=str, version=str, state=DraftState, findings=list[Finding], signature=SIGNATURE)
_ISSUED = {200: _TAKEN, 201: _TAKEN, 202: _HELD}
_EVENTS = page(_EVENT)
_PAGING = {
    "cursor": Parameter(Annotated[int, Field(ge=0)], "Where the page begins; `next` holds it."),
    "limit": Parameter(Annotated[int, Field(ge=0)], "The page's length: 1,000 unless given, 10,000 at most."),
}
_ISSUER, _EITHER = [Role.ISSUER], [Role.ISSUER, Role.APPROVER]

OPERATIONS = {
    "POST /api/v1/alerts": Operation(
        _ISSUED,
        _ISSUER,
        CAP,
        errors=[409],
        note="201 means that it is on disk, 200 that it is a duplicate, and 202 that it awaits approval. "
        "A finding of level `error` in a 201 means that it was sent to nobody.",
    ),
    "POST /api/v1/plan": Operation({200: _PLAN}, _ISSUER, CAP),
    "GET /api/v1/alerts": Operation({200: page(_ALERT)}, query=_PAGING),
    "GET /api/v1/alerts/{id}": Operation({200: _PROGRESS}),
    "GET /api/v1/alerts/{id}/deliveries": Operation({200: page(_DELIVERY)}, query=_PAGING),
    "GET /api/v1/alerts/{id}/events": Operation({200: _EVENTS}, query=_PAGING),
    "GET /api/v1/alerts/{id}/ack.xml": Operation({200: CAP}, errors=[422]),
    "POST /api/v1/alerts/{id}/acknowledgments": Operation({200: Recorded}, _EITHER, Acknowledgment),
    "POST /api/v1/alerts/{id}/resend": Operation({200: Resent}, _ISSUER, Resend),
    "POST /api/v1/alerts/{id}/cancel": Operation(_ISSUED, _ISSUER, Cancellation, errors=[409]),
    "POST /api/v1/alerts/{id}/all-clear": Operation(_ISSUED, _ISSUER, AllClear, errors=[409]),
    "GET /api/v1/kept-warnings": Operation({200: page(_KEPT)}),
    "POST /api/v1/alerts/{id}/end-kept": Operation(_ISSUED, _ISSUER, KeptEnd, errors=[409]),
    "POST /api/v1/tests": Operation({201: shape("Test", id=str)}, _ISSUER, DeviceTest),
    "GET /api/v1/attention": Operation({200: _EVENTS}, query=_PAGING),
    "POST /api/v1/attention/seen": Operation({200: shape("Marked", seen=int)}, _EITHER, Seen),
    "GET /api/v1/drafts": Operation({200: page(_DRAFT)}, _EITHER),
    "GET /api/v1/drafts/{id}": Operation({200: shape("DraftWithCap", _DRAFT, cap=str)}, _EITHER),
    "PUT /api/v1/drafts/{id}": Operation({202: _HELD}, _ISSUER, CAP, errors=[409]),
    "POST /api/v1/drafts/{id}/approval": Operation(
        {200: _TAKEN, 201: _TAKEN}, [Role.APPROVER], Approval, errors=[409]
    ),
    "POST /api/v1/drafts/{id}/rejection": Operation(
        {200: shape("Rejected", state=DraftState)}, _EITHER, Rejection, errors=[409]
    ),
    "GET /a/{token}": Operation({200: {"text/html": str}}, errors=[429]),
    "POST /a/{token}": Operation(
        {200: {JSON: shape("Answered", acknowledged=bool, activated=bool), "text/html": str}},
        body=dict.fromkeys(("application/x-www-form-urlencoded", JSON), shape("Answer", activated=bool)),
        body_needed=False,
        errors=[410, 429],
    ),
}
