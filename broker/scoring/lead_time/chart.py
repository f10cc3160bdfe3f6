"""Draws lead time along the track, a line for each way of warning."""

import math
from collections.abc import Mapping
from itertools import count

from broker.scoring import svg
from broker.scoring.lead_time.measures import Measures
from broker.scoring.lead_time.track import Track

# Dashes as well as colour, for print and for colour-blind readers.
_STROKES = {
    "static": 'stroke="#b3261e" stroke-dasharray="6 3"',
    "moving": 'stroke="#14633c"',
    "issued": 'stroke="#1f4e9c" stroke-dasharray="2 3"',
}
_MOST_TICKS = 10
_LEGEND_Y, _LEGEND_WIDTH = 63, 200


class _Scale:
    def __init__(self, low: float, high: float, start: int, end: int) -> None:
        steps = (step * 10**power for power in count() for step in (1, 2, 5))
        step = next(step for step in steps if high - low <= step * _MOST_TICKS)
        self._values = range(math.floor(low / step) * step, (math.floor(high / step) + 1) * step + 1, step)
        self._start, self._end = start, end

    def __call__(self, value: float) -> float:
        share = (value - self._values[0]) / (self._values[-1] - self._values[0])
        return round(self._start + share * (self._end - self._start), 1)

    def ticks(self) -> svg.Ticks:
        return [(self(value), f"{value:,}") for value in self._values]


def lead_time_chart(track: Track, results: Mapping[str, Measures]) -> str:
    title = "Lead time along the track"
    runs = track.touchdowns()
    if not runs:
        return svg.chart(title, "The track has no tornado, so there is no lead time to draw.", ())
    x = _Scale(runs[0][0], runs[-1][-1], svg.LEFT, svg.RIGHT)
    y = _Scale(0, max(10, *(measures.lead.max() for measures in results.values())), svg.BOTTOM, svg.TOP)
    across = f"Minutes after {track.start:%Y-%m-%d %H:%M} UTC at which the tornado arrives"
    parts = svg.grid(across, x.ticks(), "Lead time in minutes", y.ticks())
    for place, (name, measures) in enumerate(results.items()):
        stroke = f'fill="none" stroke-width="2" {_STROKES[name]}'
        points = {
            minute: f"{x(minute)} {y(lead)}"
            for minute, lead in zip(measures.minutes, measures.lead, strict=True)
        }
        for run in runs:
            if len(run) > 1:
                parts.append(f'<path d="M{"L".join(points[minute] for minute in run)}" {stroke}/>')
            else:
                parts.append(f'<path d="M{points[run[0]]}m0 -4l4 4l-4 4l-4 -4z" {stroke}/>')
        left, lead = svg.LEFT + place * _LEGEND_WIDTH, measures.lead_time
        parts.append(f'<path d="M{left} {_LEGEND_Y}h24" {stroke}/>')
        parts.append(
            svg.text(left + 30, _LEGEND_Y + 4, f"{name}: mean {lead.mean:.1f}, least {lead.min:.0f}")
        )
    return svg.chart(title, "The flatter the line, the fairer the warning. A place not warned has 0.", parts)
