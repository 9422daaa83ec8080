import asyncio
import re

import psutil

from tempobill.api.call import BASE_PATH
from tests.support.account import ok
from tests.support.waiting import until


async def test_several_processes_share_a_port_add_up_their_metrics_and_end_with_their_parent(world):
    async with world.process("api", "--port", 0, "--workers", 2) as api:
        await until(lambda: api.log.read_text().count("api_started") == 2)
        children = psutil.Process(api.child.pid).children()
        client, headers = await world.client(api.url, world.identity.api_key), {"X-Account-Id": world.account().id}
        sent = (
            client.post(f"{BASE_PATH}/usage", json={"event": "agent_run", "enforce": False}, headers=headers)
            for _ in range(40)
        )
        assert sorted(ok(answer)["used"] for answer in await asyncio.gather(*sent)) == list(range(1, 41))
        for answer in await asyncio.gather(*(client.get("/metrics") for _ in range(4))):
            assert 'tempobill_usage_decisions_total{decision="allowed"} 40.0' in answer.text
            assert re.findall(r"^tempobill_database_up.*", answer.text, re.MULTILINE) == ["tempobill_database_up 1.0"]
    await until(lambda: not any(child.is_running() and child.status() != psutil.STATUS_ZOMBIE for child in children))
