"""Draws the operating region as one SVG that needs no other file."""

import math
from collections.abc import Sequence
from html import escape

from broker.scoring.capacity.erlang import Target, highest_utilization
from broker.scoring.capacity.sites import Grade

_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 736, 76, 420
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
        return round(_LEFT + share * (_RIGHT - _LEFT), 1)

    def y(self, utilization: float) -> float:
        return round(_BOTTOM - min(utilization / self.top, 1) * (_BOTTOM - _TOP), 1)


def operating_region(grades: Sequence[Grade], target: Target) -> str:
    axes = _Axes(grades)
    missing = sum(not grade.meets_target for grade in grades)
    title = f"Sites that miss the target: {missing:,} of {len(grades):,}"
    aim = f"Target: at most {target.late * 100:g}% of calls wait more than {target.wait:g} call lengths."
    edge = " ".join(f"{axes.x(n)},{axes.y(highest_utilization(n, target))}" for n in axes.samples)
    parts = [
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 760 470" role="img" '
        'font-family="sans-serif" font-size="12" fill="#222">',
        f'<title>{title}</title><rect width="760" height="470" fill="#fff"/>',
        _text(_LEFT, 26, title, 'font-size="17" font-weight="bold"'),
        _text(_LEFT, 46, f"{aim} It is met in the shaded region."),
        f'<polygon points="{axes.x(1)},{_BOTTOM} {edge} {_RIGHT},{_BOTTOM}" fill="#dcefe3"/>',
        *_grid(axes),
        f'<polyline points="{edge}" fill="none" stroke="{_MEETS}" stroke-width="2"/>',
        *_sites(axes, grades),
        _mark(_RIGHT - 130, _BOTTOM - 36, True) + _text(_RIGHT - 118, _BOTTOM - 32, "meets the target"),
        _mark(_RIGHT - 130, _BOTTOM - 18, False) + _text(_RIGHT - 118, _BOTTOM - 14, "misses it"),
        "</svg>\n",
    ]
    return "\n".join(parts)


def _grid(axes: _Axes) -> list[str]:
    centred, faint = 'text-anchor="middle"', 'stroke="#000" stroke-opacity=".12"'
    parts = [
        _text((_LEFT + _RIGHT) / 2, 458, "Channels", centred),
        _text(
            -(_TOP + _BOTTOM) / 2, 18, "Utilization in the busy hour", f'{centred} transform="rotate(-90)"'
        ),
    ]
    for channels in axes.ticks:
        x = axes.x(channels)
        parts += [f'<path d="M{x} {_TOP}V{_BOTTOM}" {faint}/>', _text(x, 438, f"{channels:,}", centred)]
    for percent in range(0, round(axes.top * 100) + 1, 20):
        y = axes.y(percent / 100)
        parts += [f'<path d="M{_LEFT} {y}H{_RIGHT}" {faint}/>']
        parts += [_text(_LEFT - 8, y + 4, f"{percent}%", 'text-anchor="end"')]
    return parts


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
            if clear and left > _LEFT and left + width < 760:
                taken.append((left, left + width, y))
                anchor, side = (left, "start") if left > x else (left + width, "end")
                parts.append(_text(anchor, y + 4, name, f'font-size="11" text-anchor="{side}"'))
                break
    return parts


def _mark(x: float, y: float, meets: bool) -> str:
    """Shape as well as colour, for print and for colour-blind readers."""
    if meets:
        return f'<circle cx="{x}" cy="{y}" r="4" fill="{_MEETS}"/>'
    return f'<path d="M{x} {y}m0 -5l5 9h-10z" fill="{_MISSES}"/>'


def _text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:g}" y="{y:g}" {attributes}>{escape(words)}</text>'
