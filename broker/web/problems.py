"""Errors as `application/problem+json` (RFC 9457), and JSON in and out."""

import json
from collections.abc import Awaitable, Callable
from datetime import datetime
from http import HTTPStatus
from typing import Any, TypeVar

import structlog
from aiohttp import web
from pydantic import BaseModel, ConfigDict, ValidationError

from broker.errors import InputError
from broker.issuing.approval import DraftChanged, NoSuchDraft, OwnDraft
from broker.issuing.sender_binding import WrongSender
from broker.motion.record import NoSuchMotion
from broker.sources.triage import NoSuchItem, NotHeld
from broker.store.engine.database import is_outage
from broker.store.engine.dialect import first_line

log = structlog.get_logger()

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


class Problem(Exception):
    def __init__(
        self, status: int, detail: str, headers: dict[str, str] | None = None, **members: Any
    ) -> None:
        super().__init__(detail)
        self.status = status
        self.headers = headers or {}
        self.body = {"title": HTTPStatus(status).phrase, "status": status, "detail": detail, **members}


def status_of(error: Problem | InputError) -> int:
    if isinstance(error, Problem):
        return error.status
    return {
        NoSuchDraft: 404,
        NoSuchItem: 404,
        NoSuchMotion: 404,
        NotHeld: 409,
        OwnDraft: 403,
        WrongSender: 403,
        DraftChanged: 409,
    }.get(type(error), 422)


def _plain(value: object) -> str:
    if isinstance(value, datetime):
        return value.isoformat(timespec="milliseconds")
    raise TypeError(type(value))


def to_json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=_plain) + "\n"


def json_answer(value: Any, status: int = 200, content_type: str = "application/json") -> web.Response:
    body = to_json(value).encode(errors="replace")
    return web.Response(
        body=body, status=status, content_type=content_type, headers={"Cache-Control": "no-store"}
    )


class Body(BaseModel):
    """The JSON of a request. An unknown key is an error."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


BodyT = TypeVar("BodyT", bound=BaseModel)


async def json_body(request: web.Request, shape: type[BodyT]) -> BodyT:
    try:
        return shape.model_validate_json(await request.read() or b"{}")
    except ValidationError as error:
        faults = [(".".join(map(str, fault["loc"])) or "the body", fault["msg"]) for fault in error.errors()]
        raise InputError(
            *(f"{place}: {why.removeprefix('Value error, ')}" for place, why in faults)
        ) from None


@web.middleware
async def as_problems(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except Problem as raised:
        problem = raised
    except InputError as error:
        problem = Problem(status_of(error), str(error))
    except web.HTTPError as error:
        allow = {"Allow": error.headers["Allow"]} if "Allow" in error.headers else None
        problem = Problem(error.status, f"{request.method} is not answered at this address.", allow)
        if error.status not in (404, 405):
            problem = Problem(error.status, error.text or error.reason)
    except (web.HTTPException, ConnectionError):
        raise
    except Exception as error:
        if is_outage(error):
            log.error("the database failed", cause=first_line(error))
            detail = (
                f"The database failed ({first_line(error)}). Send the request again; a repeat does no harm."
            )
            problem = Problem(503, detail, {"Retry-After": "1"})
        else:
            log.exception("a request failed", method=request.method, path=request.path)
            problem = Problem(500, "The hub met a fault of its own; its log has the details.")
    response = json_answer(problem.body, problem.status, "application/problem+json")
    response.headers.update(problem.headers)
    return response
