"""Gives the adapters that serve an area the relay's decisions, always in one form."""

from broker.channel import Context, Ground, Spread
from broker.geo.overlay import NOWHERE


async def ground_of(context: Context, spread: Spread) -> Ground:
    """Returns `spread.ground`, or makes it from the areas of a spread that needed none."""
    if spread.ground:
        return spread.ground
    placed = {one: await context.ground(one.info) for one in spread.placed if one.info}
    return Ground(placed, spread.elsewhere, NOWHERE, NOWHERE)
