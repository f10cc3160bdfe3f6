"""What the issuer and the operator should know of a plan (rule 14)."""

from collections.abc import Iterator

from adapters.operator_cap.planning import Plan, info_of
from adapters.operator_cap.settings import Limits
from adapters.operator_cap.text import texts_of
from adapters.operator_cap.writing import area_name, fitted

_MUCH_GROWTH = 0.25


def unfound(plan: Plan) -> str:
    names = dict.fromkeys(f'"{area_name(one)}"' for one in plan.unfound)
    return f"no shape or imported boundary gives the ground of {', '.join(names)}, so nothing is sent for it"


def concerns(plan: Plan, limits: Limits) -> Iterator[tuple[str, str]]:
    if plan.unfound:
        yield "no-area", unfound(plan)
    for broadcast in plan.broadcasts:
        if (area := fitted(broadcast.ground, limits)).growth > _MUCH_GROWTH:
            yield (
                "area-grown",
                f'"{area_name(broadcast.messages[0])}" grows by {area.growth:,.0%}, from '
                f"{area.original_km2:,.1f} to {area.km2:,.1f} km², to fit {limits.max_polygons} polygons "
                f"and {limits.max_points} points with no holes",
            )
    messages = (one for broadcast in plan.broadcasts for one in broadcast.messages)
    if cut := sorted({info_of(one).language for one in messages if texts_of(one, limits).is_cut}):
        yield "text-cut", f"the text in {', '.join(cut)} is cut to fit the centre's limits"
