"""Asks the hub which warnings a message leaves standing on a device (rule 9).

One address may serve several communities, and two parts of one bulletin may both warn a community. So a
message cannot tell a device, by itself, that its incident is over there.
"""

from collections.abc import Sequence

from broker.channel import Context, Delivery


async def left_standing(context: Context, deliveries: Sequence[Delivery]) -> dict[str, list[Delivery]]:
    """Maps addresses to the other warnings that stand there in the incident, gravest first.

    The deliveries share one message. An address with no such warning is left out.
    """
    message = deliveries[0].message
    if not (message.alert.is_follow_up or message.purpose.stands_down):
        return {}
    addresses, own = {one.address for one in deliveries}, {one.id for one in deliveries}
    stood_down = {one.community for one in deliveries if message.purpose.stands_down}
    live = await context.live(deliveries[0].address if len(addresses) == 1 else None)
    standing: dict[str, list[Delivery]] = {}
    for other in sorted(live, key=lambda other: -other.message.priority):
        its = other.message
        alike = (its.incident_id, its.carry_to) == (message.incident_id, message.carry_to)
        if not (alike and its.alarm and other.address in addresses) or other.id in own:
            continue
        # A warning that has yet to reach a community stays listed after its "no longer covered" (rule 16).
        is_newer = its.alert.is_follow_up and its.alert.sent >= message.alert.sent
        if other.community not in stood_down or is_newer:
            standing.setdefault(other.address, []).append(other)
    return standing
