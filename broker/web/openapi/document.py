"""`/openapi.json`: the API's description (OpenAPI 3.1), made from the routes that are being served."""

import asyncio
import inspect
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from http import HTTPStatus
from importlib.metadata import version
from typing import Any

from aiohttp import web
from pydantic import BaseModel, TypeAdapter

from broker.cap.findings import Finding
from broker.roles import Role
from broker.web.openapi import alerts, channels, drills, sources
from broker.web.openapi.operation import JSON, Operation
from broker.web.problems import to_json

Json = dict[str, Any]

OPERATIONS = alerts.OPERATIONS | channels.OPERATIONS | drills.OPERATIONS | sources.OPERATIONS
_ERRORS = {
    400: "A parameter cannot be read.",
    401: "There is no valid credential.",
    403: "The token's role, or the senders that it is bound to, do not allow this.",
    404: "There is no such thing.",
    409: "It is at odds with what is stored.",
    410: "The link's device is no longer in the roster.",
    413: "The body is past a limit, which `detail` names.",
    422: "It was refused; `detail` or `findings` says why.",
    429: "Too many requests had no valid credential; see `Retry-After`.",
    503: "The database failed. Send the request again.",
}


@dataclass(frozen=True)
class Problem:
    """An error (RFC 9457)."""

    title: str
    status: int
    detail: str
    findings: list[Finding] = field(default_factory=list)


class OpenApi:
    def __init__(self, url: str) -> None:
        self._url = url
        self._written: asyncio.Task[str] | None = None

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/openapi.json", self.document)]

    @Operation({200: Json})
    async def document(self, request: web.Request) -> web.Response:
        """Give this description."""
        if self._written is None:
            self._written = asyncio.create_task(
                asyncio.to_thread(lambda: to_json(describe(request.app, self._url)))
            )
        headers = {"Cache-Control": "public, max-age=300", "Access-Control-Allow-Origin": "*"}
        return web.Response(text=await asyncio.shield(self._written), content_type=JSON, headers=headers)


class _Schemas:
    """Gathers shapes and describes them all at once, so that what they share is written once."""

    def __init__(self) -> None:
        self._wanted: list[tuple[Any, Json]] = []

    def of(self, shape: Any) -> Json:
        """Empty until `components` has been called."""
        self._wanted.append((shape, {}))
        return self._wanted[-1][1]

    def content(self, body: Any) -> Json:
        shapes = body if isinstance(body, dict) else {JSON: body}
        return {"content": {media: {"schema": self.of(shape)} for media, shape in shapes.items()}}

    def components(self) -> Json:
        schemas, shared = TypeAdapter.json_schemas(
            [(n, "validation", TypeAdapter(shape)) for n, (shape, _) in enumerate(self._wanted)],
            ref_template="#/components/schemas/{model}",
        )
        for (n, _), schema in schemas.items():
            self._wanted[n][1].update(schema)
        return dict(shared["$defs"])


def describe(app: web.Application, url: str) -> Json:
    schemas = _Schemas()
    paths: dict[str, Json] = {}
    keys: Json = {"token": {"type": "http", "scheme": "bearer", "description": "From `tocsin token create`."}}
    for method, path, summary, said in _described(app):
        paths.setdefault(path, {})[method.lower()] = _operation(method, path, summary, said, schemas)
        if said.secret_in:
            keys[said.secret_in] = {"type": "apiKey", "in": "header", "name": said.secret_in}
    problem = {"application/problem+json": Problem}
    errors = {str(status): {"description": why} | schemas.content(problem) for status, why in _ERRORS.items()}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Tocsin",
            "summary": "A CAP 1.2 message broker for last-mile warning",
            "description": "Answers may gain keys. An operation's `x-roles` are those that may use it.",
            "version": version("tocsin"),
            "license": {"name": "Apache 2.0", "identifier": "Apache-2.0"},
        },
        "servers": [{"url": url}],
        "paths": paths,
        "components": {"schemas": schemas.components(), "responses": errors, "securitySchemes": keys},
    }


def _described(app: web.Application) -> Iterator[tuple[str, str, str, Operation]]:
    for route in app.router.routes():
        path = route.resource.canonical if route.resource else ""
        said = getattr(route.handler, "operation", None) or OPERATIONS.get(f"{route.method} {path}")
        if said and route.method != "HEAD":
            first_line = (inspect.getdoc(route.handler) or "").partition("\n")[0]
            yield route.method, path, said.summary or first_line, said


def _operation(method: str, path: str, summary: str, said: Operation, schemas: _Schemas) -> Json:
    in_path = re.findall(r"\{(\w+)\}", path)
    words = re.findall(r"[a-z]+", path.removeprefix("/api/v1"))
    by_token = path.startswith("/api/")
    key = "token" if by_token else said.secret_in
    operation: Json = {
        "operationId": "_".join((method.lower(), *words)),
        "summary": summary,
        "tags": [words[0] if by_token else "outside"],
        "security": [{key: []}] if key else [],
        "parameters": [
            *({"name": name, "in": "path", "required": True, "schema": schemas.of(str)} for name in in_path),
            *(
                {"name": name, "in": "query", "description": one.verdicts, "schema": schemas.of(one.shape)}
                for name, one in said.query.items()
            ),
        ],
    }
    notes = [said.note]
    if by_token:
        operation["x-roles"] = [role for role in Role if role in (*(said.roles or Role), Role.ADMIN)]
        notes.append(f"Roles: {', '.join(operation['x-roles'])}.")
    if any(notes):
        operation["description"] = " ".join(notes).strip()
    if said.body is not None:
        operation["requestBody"] = {"required": said.body_needed and not _may_be_empty(said.body)}
        operation["requestBody"] |= schemas.content(said.body)
    follow = {
        400: said.query,
        401: key,
        403: said.roles,
        404: in_path,
        413: key and said.body,
        422: key and said.body,
        429: key,
        503: key or in_path,
    }
    errors = {*said.errors, *(status for status, can in follow.items() if can)}
    responses: Json = {str(status): {"$ref": f"#/components/responses/{status}"} for status in errors}
    for status, answer in said.answers.items():
        content = {} if answer is None else schemas.content(answer)
        responses[str(status)] = {"description": HTTPStatus(status).phrase} | content
    return operation | {"responses": dict(sorted(responses.items()))}


def _may_be_empty(body: Any) -> bool:
    is_model = isinstance(body, type) and issubclass(body, BaseModel)
    return is_model and not any(field.is_required() for field in body.model_fields.values())
