"""CAP alerts for tests, built from a few words."""

import itertools
from datetime import UTC, datetime, timedelta

from broker.cap import model
from broker.cap.model import Alert, Area, Circle, Info, NamedValue, Polygon

START = datetime(2030, 1, 1, 3, tzinfo=UTC)
AGENCY = "agency@example.org"
HUB = "hub@example.org"

# Far enough apart for a small circle to hold just one.
PLACES = {
    "Kalmunai": (7.41, 81.83),
    "Panama": (6.76, 81.81),
    "Tangalle": (6.02, 80.79),
    "Kandy": (7.29, 80.63),
}

_numbers = itertools.count(1)


def around(*names):
    return Area(" and ".join(names), circles=tuple(Circle(*PLACES[name], 5.0) for name in names))


def box(south, west, north, east):
    corners = [(south, west), (south, east), (north, east), (north, west), (south, west)]
    return Area("a box", polygons=(Polygon.of(corners),))


def coded(scheme, *codes):
    return Area("coded", geocodes=tuple(NamedValue(scheme, code) for code in codes))


def info(*where, severity="Extreme", urgency="Immediate", response=None, **fields):
    """`where` is areas, or the names of places."""
    return Info(
        **{
            "language": "en",
            "categories": (model.Category.GEO,),
            "event": "Tsunami",
            "response_types": (model.ResponseType(response),) if response else (),
            "urgency": model.Urgency(urgency),
            "severity": model.Severity(severity),
            "certainty": model.Certainty.OBSERVED,
            "instruction": "Go to high ground.",
            "areas": tuple(around(area) if isinstance(area, str) else area for area in where),
        }
        | fields
    )


def all_clear(*where, **fields):
    return info(*where, **{"response": "AllClear", "instruction": "You may go home."} | fields)


def alert(*infos, status="Actual", msg_type="Alert", scope="Public", **fields):
    return Alert(
        **{"identifier": f"test-{next(_numbers)}", "sender": AGENCY, "sent": START, "infos": infos} | fields,
        status=model.Status(status),
        msg_type=model.MsgType(msg_type),
        scope=model.Scope(scope),
    )


def update(earlier, *infos, **fields):
    """`earlier` is an alert, or a list of them."""
    named = earlier if isinstance(earlier, list) else [earlier]
    usual = {
        "msg_type": "Update",
        "sender": named[0].sender,
        "status": named[0].status,
        "sent": max(one.sent for one in named) + timedelta(seconds=1),
        "references": tuple(one.key for one in named),
    }
    return alert(*infos, **usual | fields)


def cancel(earlier, *infos, **fields):
    return update(earlier, *infos, msg_type="Cancel", **fields)
