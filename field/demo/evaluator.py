"""The demo's simulated evaluator: adds what the log cannot know, then scores the drill."""

from datetime import datetime, timedelta
from math import inf
from statistics import fmean
from typing import Any

from broker.drills.entries import Entry
from broker.drills.scored import Asked
from broker.scoring.catalogue import load_catalogue
from broker.scoring.effectiveness import effectiveness, parts_of
from broker.scoring.reliability import reliability
from field.demo.networks.cells import CellNetwork
from field.demo.networks.radios import SatelliteNetwork
from field.demo.stage import Stage

Json = dict[str, Any]

HAZARD_DURATION = timedelta(minutes=90)
_MINUTE = timedelta(minutes=1)
_ALLYS_JOURNEY = 15 * _MINUTE  # made up: by bicycle to the next village, and to start its plan


async def evaluate(stage: Stage, status: Json, carrying: dict[str, datetime]) -> tuple[Json, bytes]:
    """The scores and the report. `carrying` has when each community's ally set out."""
    began = datetime.fromisoformat(status["received_at"])
    entries = [
        Entry({"received": device.works}, community.name, device.channel)
        for community in stage.coast
        for device in community.devices
        if device.channel == SatelliteNetwork.channel  # one-way, so only a visit tells if it sounded
    ]
    for community in stage.coast:
        if not community.devices and community.name in carrying:
            minutes = (carrying[community.name] + _ALLYS_JOURNEY - began) / _MINUTE
            entries.append(Entry({"received": True, "minutes": round(minutes, 1)}, community.name))
    evaluation = stage.hub.evaluation
    await evaluation.enter(status["id"], entries, "simulated evaluator", via="simulated")

    asked = Asked(simulated=True)
    scores = await evaluation.scores(status["id"], asked)
    scores["channels"] += [_broadcast(n, status, began) for n in stage.networks if isinstance(n, CellNetwork)]
    scores["notes"] += [
        "Cell broadcast has no device in the roster, so is scored from one phone a community."
    ]
    return scores, await evaluation.report(status["id"], asked)


def _broadcast(cells: CellNetwork, status: Json, began: datetime) -> Json:
    scores = []
    for community in status["communities"]:
        shown, answered = (
            cells.shown.get(community["name"]),
            community["activated_at"] or community["acknowledged_at"],
        )
        taken = (
            (max(shown, datetime.fromisoformat(answered)) - began) / _MINUTE if shown and answered else inf
        )
        scores.append(reliability(shown is not None, taken, HAZARD_DURATION / _MINUTE, 0).r or 0.0)
    g = effectiveness(parts_of(load_catalogue()[cells.model], None))
    return {"channel": cells.channel, "n": len(scores), "R": fmean(scores), "G": g}
