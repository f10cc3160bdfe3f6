import pytest

from field.simulators.bsc import SimulatedBsc
from tests.adapters.cbsp.rig import KALMUNAI, KANDY, PANAMA, TANGALLE, WatchedClock, start_hub


@pytest.fixture
def clock():
    return WatchedClock()


@pytest.fixture
async def bsc(clock):
    simulated = SimulatedBsc([KALMUNAI, PANAMA, TANGALLE, KANDY], now=clock.now)
    await simulated.start()
    yield simulated
    await simulated.stop()


@pytest.fixture
def start(live, bsc, clock):
    return lambda **settings: start_hub(live, clock, port=bsc.port, **settings)
