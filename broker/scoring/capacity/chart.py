"""Draws the operating region as one SVG that needs no other file."""

import math
from collections.abc import Sequence
from html import escape

from broker.scoring.capacity.erlang import Target, highest_utilization
from broker.scoring.capacity.sites import Grade
from broker.scoring.svg import BOTTOM, LEFT, RIGHT, TOP, chart, grid, text

_MEETS, _MISSES = "#14633c", "#b3261e"
_MOST_LINEAR = 60  # channels; past this the scale is logarithmic, or small sites would be lost in a corner
_MOST_NAMED = 60
_HIGHEST = 1.5  # a site that is still busier is drawn at the top
_LONGEST_NAME = 16
_LETTER = 6.5  # pixels, at most, on average


class _Axes:
    def __init__(self, grades: Sequence[Grade]) -> None:
        most = max(grade.channels for grade in grades)
        self.top = min(_HIGHEST, max(1, math.ceil(max(grade.utilization for grade in grades) * 10) / 10))
        self.logarithmic = most > _MOST_LINEAR
        if self.logarithmic:
            self.ticks = [10**power for power in range(math.ceil(math.log10(most * 1.2)) + 1)]
            self.samples = [self.ticks[-1] ** (n / 120) for n in range(121)]
        else:
            self.ticks = list(range(0, most + 7, 5))
            self.samples = [1 + (self.ticks[-1] - 1) * n / 120 for n in range(121)]

    def x(self, channels: float) -> float:
        share = math.log(channels, self.ticks[-1]) if self.logarithmic else channels / self.ticks[-1]
        return round(LEFT + share * (RIGHT - LEFT), 1)

    def y(self, utilization: float) -> float:
        return round(BOTTOM - min(utilization / self.top, 1) * (BOTTOM - TOP), 1)


def operating_region(grades: Sequence[Grade], target: Target) -> str:
    axes = _Axes(grades)
    missing = sum(not grade.meets_target for grade in grades)
    title = f"Sites that miss the target: {missing:,} of {len(grades):,}"
    aim = f"Target: at most {target.late * 100:g}% of calls wait more than {target.wait:g} call lengths."
    edge = " ".join(f"{axes.x(n)},{axes.y(highest_utilization(n, target))}" for n in axes.samples)
    parts = [
        f'<polygon points="{axes.x(1)},{BOTTOM} {edge} {RIGHT},{BOTTOM}" fill="#dcefe3"/>',
        *_grid(axes),
        f'<polyline points="{edge}" fill="none" stroke="{_MEETS}" stroke-width="2"/>',
        *_sites(axes, grades),
        _mark(RIGHT - 130, BOTTOM - 36, True) + text(RIGHT - 118, BOTTOM - 32, "meets the target"),
        _mark(RIGHT - 130, BOTTOM - 18, False) + text(RIGHT - 118, BOTTOM - 14, "misses it"),
    ]
    return chart(title, f"{aim} It is met in the shaded region.", parts)


def _grid(axes: _Axes) -> list[str]:
    across = [(axes.x(channels), f"{channels:,}") for channels in axes.ticks]
    up = [(axes.y(percent / 100), f"{percent}%") for percent in range(0, round(axes.top * 100) + 1, 20)]
    return grid("Channels", across, "Utilization in the busy hour", up)


def _sites(axes: _Axes, grades: Sequence[Grade]) -> list[str]:
    """A name goes on whichever side is free. If neither is, it shows only on pointing at the mark."""
    points = [(axes.x(grade.channels), axes.y(grade.utilization)) for grade in grades]
    taken = [(x - 5, x + 5, y) for x, y in points]
    parts = []
    for grade, (x, y) in zip(grades, points, strict=True):
        about = f"{grade.site}: {grade.utilization:.0%} of {grade.channels}; needs {grade.channels_needed}"
        parts.append(f"<g><title>{escape(about)}</title>{_mark(x, y, grade.meets_target)}</g>")
        name = grade.site if len(grade.site) <= _LONGEST_NAME else f"{grade.site[: _LONGEST_NAME - 1]}…"
        name += f" ({grade.utilization:.0%})" if grade.utilization > axes.top else ""
        width = len(name) * _LETTER
        for left in (x + 7, x - 7 - width) if len(grades) <= _MOST_NAMED else ():
            clear = all(abs(y - at) > 10 or left > end or left + width < start for start, end, at in taken)
            if clear and left > LEFT and left + width < 760:
                taken.append((left, left + width, y))
                anchor, side = (left, "start") if left > x else (left + width, "end")
                parts.append(text(anchor, y + 4, name, f'font-size="11" text-anchor="{side}"'))
                break
    return parts


def _mark(x: float, y: float, meets: bool) -> str:
    """Shape as well as colour, for print and for colour-blind readers."""
    if meets:
        return f'<circle cx="{x}" cy="{y}" r="4" fill="{_MEETS}"/>'
    return f'<path d="M{x} {y}m0 -5l5 9h-10z" fill="{_MISSES}"/>'
