"""The result as one printable HTML file that needs no script and no network."""

from collections import Counter

from broker.html_templates import templates_in
from broker.scoring.communities import FAILED, Outcome
from broker.scoring.drill import MINUTE
from broker.scoring.effectiveness import alerting, cap_compliance
from broker.scoring.report import arithmetic, curves, words
from broker.scoring.result import Result

LISTED = 40  # rows of a list that are shown and printed; the rest are folded away
IN_FULL = 300  # communities, past which each gets a line of a table in place of a panel

_TEMPLATES = templates_in("broker.scoring.report")
_TEMPLATES.filters["score"] = lambda value: "–" if value is None else f"{value:.2f}"
_TEMPLATES.filters["grouped"] = lambda value: "–" if value is None else f"{value:,}"
_TEMPLATES.globals.update(
    words=words,
    arithmetic=arithmetic,
    curves=curves,
    alerting=alerting,
    cap_compliance=cap_compliance,
    MINUTE=MINUTE,
    LISTED=LISTED,
    IN_FULL=IN_FULL,
)


def as_html(result: Result) -> str:
    """It has inline styles, so serve it with `style-src 'unsafe-inline'`."""
    urgent = sorted(
        result.needs,
        key=lambda need: (
            need.community.outcome is not Outcome.UNREACHED,
            -(need.community.community.population or 0),
            -((need.best and need.best.gain) or 0),
        ),
    )
    return _TEMPLATES.get_template("report.html").render(
        result=result,
        drill=result.drill,
        outcomes=Counter(score.outcome for score in result.communities),
        failed=[need for need in urgent if need.community.outcome in FAILED],
        wanting=[need for need in urgent if need.best or need.single_network],
        everyone=sorted(result.needs, key=lambda need: need.community.label.casefold()),
        span=curves.span_of(result.communities, result.drill.hazard_duration / MINUTE),
    )
