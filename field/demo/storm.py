"""The demo's moving warning: a storm runs down the east coast, and is observed every ten minutes."""

import asyncio
from datetime import timedelta
from typing import NamedTuple

import sqlalchemy as sa
from pyproj import Geod

from broker.cap.model import Status
from broker.channel import Purpose
from broker.cli.common import print_json, say
from broker.motion.orders import Correction, Start, Text
from broker.store.rows import all_of
from broker.store.tables.relay import target
from broker.store.tables.roster import community
from field.demo.stage import Stage
from field.demo.story import Story

_FROM, _HEADING, _KMH = (8.05, 81.48), 150, 70
_OBSERVED_EVERY, _OBSERVATIONS = timedelta(minutes=10), 5
_TEXTS = {  # the Sinhala and Tamil are machine-written
    "en": Text(event="Severe storm", instruction="Take shelter in a strong building."),
    "si": Text(event="ප්‍රබල කුණාටුවක්", instruction="ශක්තිමත් ගොඩනැගිල්ලකට යන්න."),
    "ta": Text(event="கடும் புயல்", instruction="உறுதியான கட்டடத்தில் தஞ்சம் அடையுங்கள்."),
}
_NEWS: dict[str, str] = {Purpose.WARNING: "warned, with its time of arrival", Purpose.ALL_CLEAR: "ALL CLEAR"}


class _Told(NamedTuple):
    id: int
    purpose: str
    name: str


async def run_storm(stage: Stage, story: Story, speed: float, as_json: bool) -> None:
    motions, clock = stage.hub.motions, stage.clock
    start = Start(status=Status.EXERCISE, texts=_TEXTS, positions=(_FROM,), heading=_HEADING, speed_kmh=_KMH)
    tracking = (await motions.start(start, "demo")).tracking
    story.tell(f"A storm is seen off Kalkudah, moving down the coast at {_KMH} km/h. This is a drill.")
    told: list[_Told] = []

    async def until(elapsed: timedelta) -> None:
        while clock.now() < story.began + elapsed:
            await asyncio.sleep(0.1)
            for row in await stage.hub.relay.database.read(_targets_after, told[-1].id if told else 0):
                told.append(row)
                story.tell(f"{row.name}: {_NEWS.get(row.purpose, 'told that the warning has ended')}")

    clock.set_speed(speed)
    for number in range(1, _OBSERVATIONS + 1):
        await until(number * _OBSERVED_EVERY)
        now = clock.now()
        metres = _KMH * 1000 * ((now - story.began) / timedelta(hours=1))
        longitude, latitude, _ = Geod(ellps="WGS84").fwd(_FROM[1], _FROM[0], _HEADING, metres)
        story.tell(f"The storm is observed at {latitude:.2f}, {longitude:.2f}.")
        await motions.correct(
            tracking, Correction(positions=((latitude, longitude),), observed_at=now), "demo"
        )
    await until(_OBSERVATIONS * _OBSERVED_EVERY + timedelta(minutes=2))
    clock.set_speed(1)

    warnings, all_clears = ([row.name for row in told if row.purpose == purpose] for purpose in _NEWS)
    if as_json:
        print_json({"simulated": True, "warnings": warnings, "all_clears": all_clears})
    else:
        say(
            f"\nSimulated storm: the warning moved each minute; its {len(set(warnings))} communities were "
            f"sent {len(warnings)} warnings in all, and {len(all_clears)} all-clears so far."
        )


def _targets_after(connection: sa.Connection, after: int) -> list[_Told]:
    query = sa.select(target.c.id, target.c.purpose, community.c.name).join(community)
    return list(all_of(_Told, connection.execute(query.where(target.c.id > after).order_by(target.c.id))))
