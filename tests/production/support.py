import asyncio
import json
from contextlib import asynccontextmanager


async def doctor(world, **environment):
    """Each check's result and what it says."""
    _, printed = await world.run("doctor", "--json", **environment)
    return {found["check"]: (found["result"], found["detail"]) for found in json.loads(printed)["checks"]}


@asynccontextmanager
async def steady_usage(account, event, senders=4):
    """Yields the keys that have been acknowledged so far. A key that gets a 503 is not tried again."""
    acknowledged, stopping = [], asyncio.Event()

    async def send(sender):
        for number in range(100_000):
            if stopping.is_set():
                return
            response = await account.try_use(event, idempotency_key=(key := f"{sender}/{number}"))
            assert response.status_code in (200, 503), response.text
            if response.status_code == 200:
                acknowledged.append(key)
            await asyncio.sleep(0.01)

    sending = asyncio.gather(*map(send, range(senders)))
    try:
        yield acknowledged
    finally:
        stopping.set()
        await sending
