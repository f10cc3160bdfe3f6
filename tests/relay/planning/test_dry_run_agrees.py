"""A dry run lists the devices that sending then uses."""

from broker.estimates.dry_run import dry_run
from tests.alerts import alert, info, update
from tests.scripted import device


async def test_a_mild_update_is_not_promised_to_the_next_step_of_a_village_that_was_reached(hub):
    await hub.start(device("Kalmunai", "first"), device("Kalmunai", "next", step=1))
    first = alert(info("Kalmunai", severity="Minor"))
    await hub.submit(first)
    hub.enrol(device("Kalmunai", "next", step=1), replace=True)
    routine = update(first, info("Kalmunai", severity="Minor"))
    run = await hub.database.read(dry_run, hub.settings, hub.relay.position_cache, routine, hub.clock.now())
    await hub.submit(routine)
    assert [one.address for plan in run.plans for one in plan.devices] == hub.purposes("next") == []
