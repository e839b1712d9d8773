import anyio
import pytest

from mrs.bus.subscription import Subscription

pytestmark = pytest.mark.anyio


async def read(subscription, into, scope=None):
    with scope or anyio.CancelScope():
        async for item in subscription:
            into.append(item)


async def test_two_readers_share_the_messages_and_both_end_when_it_is_closed():
    subscription, got = Subscription(), []
    with anyio.fail_after(30):
        async with anyio.create_task_group() as tasks:
            for _ in range(2):
                tasks.start_soon(read, subscription, got)
            for item in range(10):
                await anyio.wait_all_tasks_blocked()
                subscription.put(item)
            subscription.close()
    assert got == list(range(10))


async def test_each_of_two_waiting_readers_gets_a_message():
    subscription, got = Subscription(), []

    async def receive():
        got.append(await subscription.receive())

    with anyio.fail_after(30):
        async with anyio.create_task_group() as tasks:
            for _ in range(2):
                tasks.start_soon(receive)
            await anyio.wait_all_tasks_blocked()
            subscription.put(1, 2)
    assert got == [1, 2]


@pytest.mark.parametrize("leaver", [0, 1])
async def test_a_reader_that_gives_up_leaves_the_other_reading(leaver):
    subscription, got, scopes = Subscription(), [], [anyio.CancelScope(), anyio.CancelScope()]
    with anyio.fail_after(30):
        async with anyio.create_task_group() as tasks:
            for scope in scopes:
                tasks.start_soon(read, subscription, got, scope)
            await anyio.wait_all_tasks_blocked()
            scopes[leaver].cancel()
            await anyio.wait_all_tasks_blocked()
            subscription.put(1)
            subscription.close()
    assert got == [1]
