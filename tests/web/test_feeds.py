import asyncio
import html
import math
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import timedelta

import feedparser
import pytest
import shapely
import sqlalchemy as sa
from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer

from broker.cap.model import Area, Polygon
from broker.cap.write import write_alert
from broker.store.roster import areas
from broker.web.feeds.routes import Feeds
from broker.web.problems import as_problems
from tests.alerts import HUB, PLACES, START, alert, all_clear, box, cancel, coded, info, update
from tests.live import sent_now
from tests.scripted import device

FORMS = ("atom", "rss", "geojson")
STRANGER = "stranger@example.org"
on_both = pytest.mark.parametrize("database_url", ["sqlite", "postgresql"], indirect=True)


@pytest.fixture
def database_url(request, tmp_path):
    shared = getattr(request, "param", None) == "postgresql"
    return request.getfixturevalue("postgres_url") if shared else f"sqlite:///{tmp_path}/tocsin.db"


class Public:
    """The feeds of a scripted hub, each `node` with caches of its own."""

    def __init__(self, hub, stack):
        self.hub, self.stack = hub, stack

    async def node(self):
        app = web.Application(middlewares=[as_problems])
        app.add_routes(Feeds(self.hub.relay, b"").routes())
        return await self.stack.enter_async_context(TestClient(TestServer(app)))

    async def issue(self, *alerts):
        return [(await self.hub.relay.submit(write_alert(one), "test")).id for one in alerts]

    async def features(self):
        return (await (await self.client.get("/feed.geojson")).json())["features"]

    async def states(self):
        return {feature["id"]: feature["properties"]["state"] for feature in await self.features()}

    async def parsed(self, form):
        feed = feedparser.parse(await (await self.client.get(f"/feed.{form}")).read())
        assert (feed.bozo, feed.version) == (False, {"atom": "atom10", "rss": "rss20"}[form])
        return feed.entries


@pytest.fixture
async def public(hub):
    await hub.start(device("Kalmunai", "a"), device("Panama", "b"))
    async with AsyncExitStack() as stack:
        made = Public(hub, stack)
        made.client = await made.node()
        yield made


async def test_anyone_can_follow_a_feed_to_the_bytes_as_received(served):
    for form in ("atom", "rss"):
        empty = feedparser.parse(await (await served.request("GET", f"/feed.{form}", None)).text())
        assert (empty.bozo, empty.entries) == (False, [])
    cap = write_alert(sent_now(alert(info("Kalmunai", headline="සුනාමි")))) + b"<!-- as it came -->"
    await served.request("POST", "/api/v1/alerts", data=cap)
    for form in ("atom", "rss"):
        response = await served.request("GET", f"/feed.{form}", None)
        assert response.content_type == f"application/{form}+xml"
        [entry] = feedparser.parse(await response.text()).entries
        assert entry.title == "සුනාමි"
        assert entry.link.endswith(".xml")
        async with served.session.get(entry.link) as linked:
            assert (await linked.read(), linked.content_type) == (cap, "application/cap+xml")
            assert "sandbox" in linked.headers["Content-Security-Policy"]


@on_both
async def test_only_public_actual_alerts_are_listed_or_served(public):
    warning = alert(info("Kalmunai"))
    listed = await public.issue(warning, alert(info("Kandy")))  # the second reaches nobody
    hidden = await public.issue(
        *(alert(info("Panama"), status=status) for status in ("Exercise", "Test", "System", "Draft")),
        alert(info("Panama"), scope="Restricted", restriction="police"),
        alert(info("Panama"), scope="Private", addresses=("Panama",)),
        update(warning, msg_type="Ack"),
        update(warning, msg_type="Error"),
        alert(info("Panama", expires=START + timedelta(seconds=30))),
    )
    assert await public.states() == dict.fromkeys(listed, "active")
    for form in ("atom", "rss"):
        assert [entry.link.split("/")[-1][:-4] for entry in await public.parsed(form)] == listed[::-1]
    for alert_id in (*listed, *hidden, "unknown"):
        response = await public.client.get(f"/cap/{alert_id}.xml")
        assert response.status == (200 if alert_id in listed else 404)


@on_both
@pytest.mark.parametrize("follow_ups_first", [False, True])
async def test_a_follow_up_that_changed_nothing_is_not_published(public, follow_ups_first):
    warning = alert(info("Kalmunai"))
    overstepping = [cancel(warning, sender=STRANGER), update(warning, all_clear(), sender=STRANGER)]
    if follow_ups_first:
        await public.issue(overstepping[0])
        assert await public.states() == {}
        await public.issue(overstepping[1])
    [standing, *_] = await public.issue(warning, *overstepping)
    assert await public.states() == {standing: "active"}
    [by_operator] = await public.issue(cancel(warning, sender=HUB))
    assert await public.states() == {standing: "cancelled", by_operator: "active"}


async def test_an_ended_alert_is_marked_for_an_hour_and_then_leaves(public):
    warning = alert(info("Kandy"))
    change = update(warning, info("Kandy"))
    brief = alert(info("Panama", expires=START + timedelta(minutes=30)))
    first, second, third, lapsing = await public.issue(warning, change, cancel(change), brief)
    assert [entry.title for entry in await public.parsed("atom")] == [
        "Tsunami",
        f"Cancelled: {change.identifier}",
        "Cancelled: Tsunami",
        "Superseded: Tsunami",
    ]
    public.hub.clock.step(59 * 60)
    ended = {first: "superseded", second: "cancelled", third: "active", lapsing: "expired"}
    assert await public.states() == ended
    public.hub.clock.step(2 * 60)
    assert await public.states() == {third: "active", lapsing: "expired"}
    assert (await public.client.get(f"/cap/{first}.xml")).status == 404


async def test_a_warning_does_not_come_back_when_what_replaced_it_expires(public):
    warning = alert(info("Kalmunai"))
    await public.issue(warning, update(warning, info("Kalmunai", expires=START + timedelta(minutes=5))))
    public.hub.clock.step(2 * 3600)
    assert await public.states() == {}


async def test_a_warning_that_comes_after_its_cancel_is_never_listed_as_live(public):
    warning = alert(info("Kalmunai"))
    _, late = await public.issue(cancel(warning), warning)
    assert (await public.states())[late] == "cancelled"


async def test_a_restricted_update_does_not_take_a_warning_from_the_public(public):
    warning = alert(info("Kalmunai"))
    first, _ = await public.issue(warning, update(warning, info("Kalmunai"), scope="Restricted"))
    assert await public.states() == {first: "active"}


@pytest.mark.parametrize("validator", [("ETag", "If-None-Match"), ("Last-Modified", "If-Modified-Since")])
async def test_a_reader_gets_304_until_something_public_changes_even_within_a_second(public, validator):
    given, asked = validator
    for form in FORMS:
        first = await public.client.get(f"/feed.{form}")
        assert first.headers["Cache-Control"] == "public, max-age=5"
        known = {asked: first.headers[given]}
        await public.issue(alert(info("Panama"), status="Exercise"))
        assert (await public.client.get(f"/feed.{form}", headers=known)).status == 304
        [alert_id] = await public.issue(alert(info("Kalmunai")))
        assert (await public.client.get(f"/feed.{form}", headers=known)).status == 200
    known = {asked: (await public.client.get(f"/cap/{alert_id}.xml")).headers[given]}
    assert (await public.client.get(f"/cap/{alert_id}.xml", headers=known)).status == 304


async def test_a_validator_from_one_node_never_hides_a_warning_at_another(public):
    public.hub.database.nodes.alone = False
    first, other = await public.client.get("/feed.atom"), await public.node()
    by_tag = {"If-None-Match": first.headers["ETag"]}
    assert (await (await public.node()).get("/feed.atom", headers=by_tag)).status == 304
    await public.issue(alert(info("Kalmunai")))
    for known in (by_tag, {"If-Modified-Since": first.headers["Last-Modified"]}):
        assert (await other.get("/feed.atom", headers=known)).status == 200
    public.hub.clock.step(1)
    known = {"If-Modified-Since": (await other.get("/feed.atom")).headers["Last-Modified"]}
    assert (await other.get("/feed.atom", headers=known)).status == 304


async def test_text_stays_text(public):
    text = "<script>alert(1)</script> <b>Run</b> &amp; hide ]]>"
    await public.issue(alert(info(headline=text, instruction=text)))
    [atom], [rss], [feature] = (
        await public.parsed("atom"),
        await public.parsed("rss"),
        await public.features(),
    )
    assert (atom.title, atom.summary, atom.summary_detail.type) == (text, text, "text/plain")
    assert "<" not in rss.title + rss.summary
    assert html.unescape(rss.title) == html.unescape(rss.summary) == feature["properties"]["title"] == text


async def test_the_gravest_warning_leads_in_the_hubs_language_and_cleared_ground_is_not_drawn(public):
    await public.issue(
        alert(
            all_clear("Kandy", language="si"),
            info("Panama", severity="Minor", language="si", event="Swell"),
            info("Kalmunai"),
            info("Kalmunai", language="ta", event="சுனாமி"),
        )
    )
    [feature] = await public.features()
    ground = shapely.geometry.shape(feature["geometry"])
    inside = [name for name, place in PLACES.items() if ground.covers(shapely.Point(place[::-1]))]
    assert (feature["properties"]["event"], inside) == ("சுனாமி", ["Kalmunai", "Panama"])


async def test_outlines_come_from_boundaries_too_and_are_cut_at_the_180th_meridian(public):
    district = shapely.box(80, 6, 81, 7)
    boundary = {"folded": areas.fold_geocode("D", "1"), "scheme": "D", "code": "1", "name": None}
    await public.hub.database.write(areas.put_boundaries, [boundary | {"wkb": district.wkb}])
    await public.issue(
        *(alert(info(area)) for area in (coded("D", "2"), coded("D", "1"), box(-18, 178, -16, -178)))
    )
    across, known, unknown = [feature["geometry"] for feature in await public.features()]
    assert shapely.geometry.shape(across).area == pytest.approx(8, rel=0.01)
    assert shapely.geometry.shape(known).equals(district)
    assert shapely.geometry.shape(known).exterior.is_ccw
    assert unknown is None


async def test_a_feed_is_bounded_and_what_has_ended_gives_way(public, monkeypatch):
    monkeypatch.setattr("broker.web.feeds.listing.MOST_ENTRIES", 2)
    turns = [2 * math.pi * n / 5000 for n in (*range(5000), 0)]
    shore = Polygon.of((round(7 + math.sin(turn), 6), round(81 + math.cos(turn), 6)) for turn in turns)
    huge = alert(info(Area("coast", polygons=(shore,)), description="long " * 50_000))
    other = alert(info("Panama"))
    oldest, _, newest = await public.issue(huge, other, update(other, replace(other.infos[0], event="Surge")))
    features = await public.features()
    assert [feature["id"] for feature in features] == [newest, oldest]
    assert shapely.geometry.shape(features[1]["geometry"]).covers(shapely.Polygon(shore.ring[:, ::-1]))
    for form in FORMS:
        assert len(await (await public.client.get(f"/feed.{form}")).read()) < 20_000


async def test_a_flood_of_readers_shares_one_small_query(public):
    [alert_id] = await public.issue(alert(info("Kalmunai")))
    paths = [f"/cap/{alert_id}.xml", *(f"/feed.{form}" for form in FORMS)]
    await public.client.get(paths[0])
    await public.hub.settle()
    statements = []
    sa.event.listen(public.hub.database.engine, "before_cursor_execute", lambda *a: statements.append(a[2]))
    answers = await asyncio.gather(*map(public.client.get, paths * 25))
    assert {answer.status for answer in answers} == {200}
    queries = [statement for statement in statements if statement != "BEGIN"]
    assert len(set(queries)) == 1
    assert len(queries) < len(answers)


@pytest.mark.parametrize("ending", [cancel, update])
async def test_a_warning_is_in_force_until_it_has_ended_where_the_roster_has_nobody_too(public, ending):
    warning = alert(info("Kalmunai", "Kandy"), sender=HUB)
    first, _ = await public.issue(warning, part := ending(warning, all_clear("Kalmunai")))
    assert (await public.states())[first] == "active"
    await public.issue(ending(part, all_clear("Kandy")))
    assert (await public.states())[first] == ("cancelled" if ending is cancel else "superseded")


@pytest.mark.parametrize(
    ("infos", "event", "is_warning", "is_clear"),
    [
        ([all_clear()], "Tsunami", False, True),
        ([info(urgency="Past", severity="Minor")], "Tsunami", False, True),
        ([info(urgency="Past", severity="Minor", event="Earthquake")], "Earthquake", False, False),
        (
            [info(urgency="Past", event="Earthquake"), info("Panama", severity="Minor")],
            "Tsunami",
            True,
            False,
        ),
    ],
)
async def test_news_is_neither_a_warning_nor_an_all_clear(public, infos, event, is_warning, is_clear):
    warning = alert(info("Kalmunai"))
    await public.issue(warning, update(warning, *infos))
    said = (await public.features())[0]["properties"]
    assert (said["event"], said["warning"], said["all_clear"]) == (event, is_warning, is_clear)
