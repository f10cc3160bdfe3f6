"""Describes the routes of sources, and of what has come in from them."""

from datetime import datetime
from typing import Any, Literal

from broker.cap.model import MsgType, Status
from broker.roles import Role
from broker.store.sources.items import ItemState
from broker.web.api.sources import Dismissal, Relaying
from broker.web.openapi.alerts import SIGNATURE
from broker.web.openapi.operation import CAP, JSON, Operation, Parameter, many, page, shape

_SOURCE = shape(
    "Source", name=str, healthy=bool, detail=str, heard_at=datetime | None, clock_offset=int | None
)
_ITEM = shape(
    "Item",
    **dict.fromkeys(("id", "source", "reason", "sender", "identifier", "title"), str),
    **dict.fromkeys(("sent", "received_at", "expires_at"), datetime),
    **dict.fromkeys(("decided_by", "draft", "alert"), str | None),
    state=ItemState,
    status=Status,
    msg_type=MsgType,
    signature=SIGNATURE,
)
_PUSHED = shape("Pushed", items=many(shape("PushedItem", id=str, state=ItemState)), faults=list[str])
_CHOICE = {
    "state": Parameter(ItemState | Literal["all"], "`held` unless given."),
    "before": Parameter(int, "Where the page begins; `next` holds it."),
}
_ISSUER, _EITHER = [Role.ISSUER], [Role.ISSUER, Role.APPROVER]

OPERATIONS = {
    "POST /in/{name}": Operation(
        {200: _PUSHED}, body=CAP | {"application/xml": str, JSON: Any}, secret_in="CAP-Webhook-Auth"
    ),
    "GET /api/v1/sources": Operation({200: page(_SOURCE)}),
    "GET /api/v1/incoming": Operation({200: page(_ITEM)}, _EITHER, query=_CHOICE, errors=[422]),
    "GET /api/v1/incoming/{id}": Operation({200: shape("ItemWithCap", _ITEM, cap=str)}, _EITHER),
    "POST /api/v1/incoming/{id}/relay": Operation({200: _ITEM, 202: _ITEM}, _ISSUER, Relaying, errors=[409]),
    "POST /api/v1/incoming/{id}/dismissal": Operation({200: _ITEM}, _ISSUER, Dismissal, errors=[409]),
}
