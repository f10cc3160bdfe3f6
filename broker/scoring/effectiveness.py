"""Effectiveness G: the product of eleven scores (Gow, Anderson and Waidyanatha)."""

import math
from collections.abc import Mapping, Sequence

from broker.scoring.catalogue import RATINGS, Model, Sense

PARTS = ("active_alert", "acknowledgment", "signal", *RATINGS)
# Every device must be paid for, powered and carried, so a combination takes the worst of these.
BURDENS = ("cost", "power", "weight")

_A, _V, _T = Sense.AUDIBLE, Sense.VISUAL, Sense.TACTILE
_ACTIVE_ALERT = {
    frozenset({_A, _V, _T}): 1.0,
    frozenset({_A, _V}): 0.95,
    frozenset({_A, _T}): 0.85,
    frozenset({_A}): 0.70,
    frozenset({_V, _T}): 0.50,
    frozenset({_V}): 0.25,
    frozenset({_T}): 0.25,
    frozenset(): 0.0,
}


def active_alert(senses: frozenset[Sense]) -> float:
    return _ACTIVE_ALERT[senses]


def signal(bars: float, minimum: float) -> float:
    return 1 / (1 + math.exp(minimum - bars)) if bars >= minimum else 0.0


def parts_of(model: Model, bars: float | None) -> dict[str, float]:
    """The signal score is left out where bars were not measured, or the model has none."""
    parts = {"active_alert": active_alert(model.senses), "acknowledgment": float(model.acknowledges)}
    if bars is not None and model.min_bars is not None:
        parts["signal"] = signal(bars, model.min_bars)
    return parts | dict(model.ratings)


def effectiveness(parts: Mapping[str, float]) -> float:
    return math.prod(parts.values())


def combined(devices: Sequence[tuple[Model, float | None]]) -> dict[str, float]:
    """The parts of a combination (ours), from each device's model and bars."""
    each = [parts_of(model, bars) for model, bars in devices]
    parts = {}
    for name in PARTS:
        if scores := [own[name] for own in each if name in own]:
            parts[name] = min(scores) if name in BURDENS else max(scores)
    senses = frozenset(sense for model, _ in devices for sense in model.senses)
    return parts | {"active_alert": active_alert(senses)}


def alerting(parts: Mapping[str, float]) -> float:
    return parts["active_alert"] * parts["acknowledgment"] * parts.get("signal", 1.0)


def cap_compliance(parts: Mapping[str, float]) -> float:
    return parts["language"] * parts["full_cap"] * parts["media"]
