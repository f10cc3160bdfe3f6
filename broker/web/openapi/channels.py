"""Describes the routes of health, capacity and cell coverage."""

from typing import Any, Literal

from broker.estimates.time_to_warn import Forecast
from broker.estimates.traffic import Traffic
from broker.web.openapi.operation import CAP, JSON, Duration, Operation, Parameter, many, shape

_ROUTE = shape("Route", name=str, healthy=bool, detail=str)
_CHANNEL = shape("Channel", name=str, adapter=str, healthy=bool, routes=many(_ROUTE))
_HEALTH = shape("Health", status=Literal["ok", "degraded", "failing"], database=str, channels=dict[str, bool])
_REACH = shape(
    "Reach",
    cells=int,
    **dict.fromkeys(("oar", "afr", "oar_max", "afr_min"), float | None),
    **dict.fromkeys(("warned", "missed", "over_alerted"), float),
)
_COVERAGE = shape(
    "Coverage",
    warned_population=float,
    unserved_population=float,
    methods=shape("Methods", tower=_REACH, footprint=_REACH),
)
_FORECASTING = {
    "deadline": Parameter(Duration, "The time in which everyone should be warned."),
    "all_steps": Parameter(bool, "Count the devices of every escalation step."),
}

OPERATIONS = {
    "GET /healthz": Operation({200: _HEALTH, 503: _HEALTH}, summary="Say whether the hub can work."),
    "GET /api/v1/channels": Operation({200: shape("Channels", channels=many(_CHANNEL))}),
    "GET /api/v1/capacity": Operation(
        {200: shape("Capacity", traffic=list[Traffic], forecast=Forecast)},
        query=_FORECASTING | {"since": Parameter(Duration, "How far back to look at traffic.")},
    ),
    "POST /api/v1/capacity/forecast": Operation({200: Forecast}, body=CAP, query=_FORECASTING),
    "POST /api/v1/coverage": Operation(
        {200: {JSON: _COVERAGE, "application/geo+json": dict[str, Any], "text/html": str}},
        body=CAP,
        query={"format": Parameter(Literal["json", "geojson", "html"], "`json` unless given.")},
    ),
}
