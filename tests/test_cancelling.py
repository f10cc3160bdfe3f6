import asyncio
from contextlib import suppress

from broker.cancelling import end_tasks


async def started(*coroutines):
    tasks = list(map(asyncio.create_task, coroutines))
    await asyncio.sleep(0)
    return tasks


async def test_a_task_that_loses_cancellations_is_still_ended():
    async def deaf():
        for _ in range(2):
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()
        await asyncio.Event().wait()

    tasks = await started(deaf(), asyncio.Event().wait())
    await end_tasks(tasks, patience=0.01)
    assert [task.cancelled() for task in tasks] == [True, True]


async def test_a_task_may_tidy_up_and_its_failure_stops_no_other():
    tidied = []

    async def tidy(fails):
        try:
            await asyncio.Event().wait()
        finally:
            if fails:
                raise OSError
            await asyncio.sleep(0.01)
            tidied.append(True)

    await end_tasks(await started(tidy(True), tidy(False)), patience=60)
    assert tidied == [True]
