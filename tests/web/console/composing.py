"""A hub to compose on, and a way to fill in its forms with no browser."""

import json

import lxml.html
import shapely

from broker.cap.write import write_alert
from broker.relay.originals import stored_alert
from broker.roster.areas import import_areas
from broker.store.relay import alerts
from broker.store.views import maps
from tests.alerts import START
from tests.live import sent_now
from tests.scripted import device

MARKUP = "<img src=x onerror=alert(1)>"
EAST = {"boundaries": "district=E"}


async def start(live, webhooks, *more, channels=None, **settings):
    devices = [device(name, webhooks.url(name), "vsat") for name in ("Kalmunai", "Panama", "Kandy")]
    await live.start(
        *devices, *more, channels={"vsat": {"adapter": "webhook"}} | (channels or {}), **settings
    )
    east = shapely.box(81.5, 6.5, 82, 7.6).__geo_interface__
    feature = {"type": "Feature", "id": "E", "properties": {"name": "East coast"}, "geometry": east}
    path = live.folder / "areas.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    import_areas(live.relay.database, path, "district", actor="test")


def sent(live):
    """Oldest first."""
    with live.relay.database.reading() as connection:
        rows = alerts.with_originals(connection, [row.id for row in alerts.latest(connection, 50)])
    return [stored_alert(row.cap) for row in sorted(rows, key=lambda row: row.id)]


async def issue(live, message):
    """Hands an alert straight to the relay, and returns its id. One that follows up nothing is dated now."""
    return (
        await live.relay.submit(write_alert(sent_now(message) if message.sent == START else message), "test")
    ).id


async def answer(live, alert_id, name):
    response = await live.request(
        "POST", f"/api/v1/alerts/{alert_id}/acknowledgments", json={"community": name}
    )
    assert response.status == 200, await response.text()


def community_ids(live, name):
    with live.relay.database.reading() as connection:
        return [str(row.id) for row in maps.communities(connection) if row.name == name]


class Screen:
    """A page, after any redirects."""

    def __init__(self, person, path, status, html):
        self.person, self.path, self.status, self.html = person, path, status, html
        self.tree = lxml.html.fromstring(html)
        self.words = " ".join(self.tree.text_content().split())

    def fields(self, n=-1):
        return self.tree.forms[n].fields

    async def submit(self, n=-1, **changes):
        form = self.tree.forms[n]
        values = [pair for pair in form.form_values() if pair[0] not in changes]
        values += [(name, value) for name, value in changes.items() if value is not None]
        return await visit(self.person, form.action, "POST", data=values)

    def group(self, path):
        items = self.tree.xpath(f"//details[@class='path {path}']//li")
        return [" ".join(item.text_content().split()) for item in items]


async def visit(person, path, method="GET", **options):
    response = await person.request(method, path, **options)
    if response.status == 303:
        return await visit(person, response.headers["Location"])
    return Screen(person, path, response.status, await response.text())


async def review(person, status="Exercise", template="tsunami", **changes):
    form = await visit(person, f"/compose?template={template}")
    return await form.submit(status=status, **changes or EAST)
