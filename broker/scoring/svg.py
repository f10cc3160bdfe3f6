"""The frame and lettering that charts share. Each chart is one SVG that needs no other file."""

from collections.abc import Iterable
from html import escape

LEFT, RIGHT, TOP, BOTTOM = 64, 736, 76, 420  # the edges of the plot

Ticks = Iterable[tuple[float, str]]  # where each is drawn, and its label


def chart(title: str, subtitle: str, parts: Iterable[str]) -> str:
    return "\n".join(
        [
            '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 760 470" role="img" '
            'font-family="sans-serif" font-size="12" fill="#222">',
            f'<title>{escape(title)}</title><rect width="760" height="470" fill="#fff"/>',
            text(LEFT, 26, title, 'font-size="17" font-weight="bold"'),
            text(LEFT, 46, subtitle),
            *parts,
            "</svg>\n",
        ]
    )


def grid(across: str, x_ticks: Ticks, up: str, y_ticks: Ticks) -> list[str]:
    centred, faint = 'text-anchor="middle"', 'stroke="#000" stroke-opacity=".12"'
    parts = [
        text((LEFT + RIGHT) / 2, 458, across, centred),
        text(-(TOP + BOTTOM) / 2, 18, up, f'{centred} transform="rotate(-90)"'),
    ]
    for x, label in x_ticks:
        parts += [f'<path d="M{x} {TOP}V{BOTTOM}" {faint}/>', text(x, 438, label, centred)]
    for y, label in y_ticks:
        parts += [f'<path d="M{LEFT} {y}H{RIGHT}" {faint}/>']
        parts += [text(LEFT - 8, y + 4, label, 'text-anchor="end"')]
    return parts


def text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:g}" y="{y:g}" {attributes}>{escape(words)}</text>'
