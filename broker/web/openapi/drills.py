"""Describes the routes of drills, observations and reports."""

from datetime import datetime
from typing import Any

from broker.drills.evaluation import Added
from broker.drills.scored import Format
from broker.roles import Role
from broker.store.drills.drills import RunState
from broker.web.api.drills import NewDrill, Schedule
from broker.web.api.scores import Observations
from broker.web.openapi.operation import JSON, Duration, Operation, Parameter, many, page, shape

_RUN = shape(
    "Run",
    **dict.fromkeys(("id", "actor", "detail"), str),
    state=RunState,
    alert=str | None,
    due_at=datetime,
    **dict.fromkeys(("noticed_at", "started_at", "closed_at"), datetime | None),
    closed_by=str | None,
)
_DRILL = shape(
    "Drill",
    **dict.fromkeys(("id", "name", "benchmark", "zone", "defined_by"), str),
    communities=list[str],
    hazard_duration=Duration,
    announced=bool,
    notice=str | None,
    cron=str | None,
    next_at=datetime | None,
    defined_at=datetime,
    runs=many(_RUN),
)
_CHANNEL = shape("ChannelScore", channel=str, n=int, unobserved=int, R=float | None, G=float | None)
_OBSERVED = shape(
    "Observed", subjects=list[dict[str, Any]], suspended=list[str], entries=list[dict[str, Any]]
)
_SCORING = {
    "hazard_duration": Parameter(Duration, "Needed unless the incident is a run of a drill."),
    "benchmark": Parameter(str, "A duration, or `earlier`."),
}
_REPORTING = _SCORING | {
    "format": Parameter(Format, "`html` unless given."),
    "title": Parameter(str, "The report's heading."),
    "price": Parameter(list[str], "A model's price, such as `MOP:50`."),
    "budget": Parameter(float, "What may be spent on devices."),
    "without": Parameter(list[str], "As `--without` of `tocsin score`."),
}
_IMPORTING = {
    "dry_run": Parameter(bool, "Check it, and store nothing."),
    "name": Parameter(str, "The file's name, for messages."),
    "encoding": Parameter(str, "Where it cannot be told from the file."),
}
_EVALUATOR, _ISSUER = [Role.EVALUATOR], [Role.ISSUER]
_UNANNOUNCED = "An unannounced drill needs an admin."

OPERATIONS = {
    "POST /api/v1/drills": Operation({201: _DRILL}, _EVALUATOR, NewDrill),
    "GET /api/v1/drills": Operation({200: page(_DRILL)}),
    "GET /api/v1/drills/{id}": Operation({200: _DRILL}),
    "POST /api/v1/drills/{id}/schedule": Operation({200: _DRILL}, _ISSUER, Schedule, note=_UNANNOUNCED),
    "POST /api/v1/drills/{id}/run": Operation({201: _RUN}, _ISSUER, errors=[422], note=_UNANNOUNCED),
    "POST /api/v1/drills/{id}/close": Operation({200: _RUN}, _ISSUER + _EVALUATOR, errors=[422]),
    "GET /api/v1/alerts/{id}/scores": Operation(
        {200: shape("Scores", channels=many(_CHANNEL), notes=list[str])}, query=_SCORING
    ),
    "GET /api/v1/alerts/{id}/report": Operation(
        {200: {"text/html": str, "text/csv": str, JSON: dict[str, Any]}}, _EVALUATOR, query=_REPORTING
    ),
    "GET /api/v1/alerts/{id}/observations": Operation({200: _OBSERVED}, _EVALUATOR, errors=[422]),
    "POST /api/v1/alerts/{id}/observations": Operation({200: Added}, _EVALUATOR, Observations),
    "GET /api/v1/alerts/{id}/sheet": Operation({200: {"text/csv": str}}, _EVALUATOR, errors=[422]),
    "POST /api/v1/alerts/{id}/sheet": Operation(
        {200: Added}, _EVALUATOR, {"text/csv": str, "application/octet-stream": bytes}, query=_IMPORTING
    ),
}
