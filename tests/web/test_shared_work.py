import asyncio

import pytest

from broker.web.shared_work import SharedWork


async def test_those_who_ask_during_a_run_share_the_next_one():
    runs, begun, release = [], asyncio.Event(), asyncio.Event()

    async def work():
        runs.append(None)
        begun.set()
        await release.wait()
        return len(runs)

    shared = SharedWork(work)
    first = asyncio.ensure_future(shared.result())
    await begun.wait()
    impatient, *later = [asyncio.ensure_future(shared.result()) for _ in range(51)]
    await asyncio.sleep(0)
    impatient.cancel()
    release.set()
    assert await asyncio.gather(first, *later) == [1, *[2] * 50]


async def test_a_failure_is_not_kept():
    divisors = [1, 0]

    async def work():
        return 1 / divisors.pop()

    shared = SharedWork(work)
    with pytest.raises(ZeroDivisionError):
        await shared.result()
    assert await shared.result() == 1
