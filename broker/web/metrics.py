"""`/metrics`, for Prometheus. It needs no credential, so its labels hold only names from the settings."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate

import sqlalchemy as sa
from aiohttp import web
from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from broker.relay.relay import Relay
from broker.store.engine.database import is_outage
from broker.store.events import Kind
from broker.store.issuing import drafts
from broker.store.sources import sources
from broker.store.views import totals
from broker.web.openapi.operation import Operation
from broker.web.shared_work import SharedWork

_EVENTS_UNKEPT = 2000  # that a scrape counts afresh before the totals are brought up to date
_EVENTS_AT_ONCE = 20_000
_TYPE = "text/plain; version=0.0.4; charset=utf-8"


@dataclass(frozen=True)
class _Families(Collector):
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


class Metrics:
    """What is read from the database is the whole hub's, so every node gives the same."""

    def __init__(self, relay: Relay) -> None:
        self._relay = relay
        self._database = relay.database
        self._stored = SharedWork(self._from_database)

    def routes(self) -> list[web.RouteDef]:
        return [web.get("/metrics", self.scrape)]

    @Operation({200: {"text/plain": str}})
    async def scrape(self, request: web.Request) -> web.Response:
        """Give queues, outcomes, time to acknowledge and health, in Prometheus's text format."""
        stored = await self._stored.result()
        works = stored is not None and not self._database.fault
        here = {
            name: dispatcher.healthy
            for name, dispatcher in self._relay.dispatchers.items()
            if any(route.started for route in dispatcher.routes)
        }
        own: list[Metric] = [
            GaugeMetricFamily("tocsin_database_up", "Whether this node can read and write.", works),
            _by("channel", "tocsin_channel_up", "Whether this node has a live route.", here),
        ]
        body = generate_latest(_Families(own + (stored or [])))
        return web.Response(body=body, headers={"Content-Type": _TYPE, "Cache-Control": "no-store"})

    async def _from_database(self) -> list[Metric] | None:
        """None where it fails, which is when a scrape must still be answered."""
        try:
            await self._catch_up()
            return await self._database.read(self._read, self._relay.clock.now())
        except Exception as error:
            if not is_outage(error):
                raise
            return None

    async def _catch_up(self) -> None:
        """The counting is done in reads, so that no alert waits behind it."""
        counted, last = await self._database.read(lambda one: (totals.kept(one), totals.last_event(one)))
        if last - counted.through > _EVENTS_UNKEPT:
            settled = await self._database.write(totals.last_event)
            while counted.through < settled:
                through = min(settled, counted.through + _EVENTS_AT_ONCE)
                counted = await self._database.read(totals.counted_through, counted, through)
            await self._database.write(totals.keep, counted)

    def _read(self, connection: sa.Connection, now: datetime) -> list[Metric]:
        counted = totals.counted_through(connection, totals.kept(connection), totals.last_event(connection))
        healthy = {row.name: row.healthy for row in sources.health(connection)}
        waiting = drafts.count_waiting(connection)
        return [
            *self._queues(connection, now),
            *self._counts(counted),
            _time_to_acknowledge(counted),
            _by("source", "tocsin_source_up", "Whether a source is working.", healthy),
            GaugeMetricFamily("tocsin_drafts_waiting", "Alerts that await approval.", waiting),
        ]

    def _queues(self, connection: sa.Connection, now: datetime) -> Iterator[Metric]:
        idle = dict.fromkeys(self._relay.dispatchers, 0.0)
        depths, ages = dict(idle), dict(idle)
        for channel, count, due_at in totals.queues(connection):
            depths[channel], ages[channel] = count, max(0.0, (now - due_at).total_seconds())
        sending = idle | totals.in_flight(connection)
        yield _by("channel", "tocsin_queue_depth", "Deliveries that wait for an attempt.", depths)
        yield _by("channel", "tocsin_queue_age_seconds", "The longest that one has been due.", ages)
        yield _by("channel", "tocsin_queue_sending", "Deliveries that a node has taken.", sending)

    def _counts(self, counted: totals.Totals) -> Iterator[Metric]:
        """Each series starts at zero, or a rate would miss its first step."""
        outcomes = CounterMetricFamily(
            "tocsin_outcomes", "What has happened to deliveries.", labels=("channel", "outcome")
        )
        for channel in self._relay.dispatchers:
            for kind in totals.OUTCOMES:
                outcomes.add_metric((channel, kind), counted.counts["outcome", channel, kind])
        offered = CounterMetricFamily("tocsin_alerts", "Alerts offered to the hub.", labels=("result",))
        for kind in totals.INTAKE:
            offered.add_metric((kind,), counted.counts["event", kind])
        unanswered = counted.counts["event", Kind.UNANSWERED]
        yield from (outcomes, offered)
        yield CounterMetricFamily("tocsin_unanswered", "Escalations that ran out unanswered.", unanswered)


def _time_to_acknowledge(counted: totals.Totals) -> Metric:
    histogram = HistogramMetricFamily(
        "tocsin_acknowledgment_seconds",
        "From an alert's arrival to a community's answer.",
        labels=("status",),
    )
    for status in totals.ANSWERED:
        within = accumulate(counted.counts["answers", status, str(bound)] for bound in totals.BOUNDS)
        buckets = list(zip(map(floatToGoString, totals.BOUNDS), within, strict=True))
        histogram.add_metric((status,), buckets, counted.counts["answer milliseconds", status] / 1000)
    return histogram


def _by(label: str, name: str, verdicts: str, values: Mapping[str, float]) -> Metric:
    gauge = GaugeMetricFamily(name, verdicts, labels=(label,))
    for key, value in values.items():
        gauge.add_metric((key,), value)
    return gauge
