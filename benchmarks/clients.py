"""Concurrent calls through each client, beside the same calls sent one to a request."""

import asyncio
import json
import shutil
import time
from pathlib import Path

from benchmarks.bench import CONNECTIONS, Bench
from tempobill_client import AsyncTempobill

_TYPESCRIPT = Path(__file__).parents[1] / "clients" / "typescript"


async def batched_beside_single(servers, folder, seconds, report):
    bench = Bench(servers, folder / "clients")
    async with bench.stack:
        await bench.start(accounts=1000)
        rates = {"Python": await _python(bench, seconds / 2)}
        if shutil.which("npm") and (_TYPESCRIPT / "node_modules").exists():
            rates["TypeScript"] = await _typescript(bench, seconds / 2)
        else:
            report.say("The TypeScript client was skipped: it needs Node, and `make clients`.")
        report.say(f"\n{f'Calls a second, {CONNECTIONS} at once':<44}{'by `use`':>12}{'singly':>12}")
        for name, (batched, single) in rates.items():
            report.say(f"  {name:<42}{batched:>12,.0f}{single:>12,.0f}")
            report.at_least(f"Concurrent calls in {name}, to the same sent singly", batched / single, 3)


async def _python(bench, seconds):
    async def rate(call):
        async def keep_calling():
            calls = 0
            while time.perf_counter() < started + seconds:
                await call(billing.account(f"account-{bench.any_account()}"))
                calls += 1
            return calls

        started = time.perf_counter()
        return sum(await asyncio.gather(*(keep_calling() for _ in range(CONNECTIONS)))) / (
            time.perf_counter() - started
        )

    async with AsyncTempobill(url=bench.url, api_key=bench.identity.api_key) as billing:
        batched = await rate(lambda account: account.use("traces"))
        return batched, await rate(lambda account: account.request("POST", "/usage", {"event": "traces"}))


async def _typescript(bench, seconds):
    build = await asyncio.create_subprocess_exec("npm", "run", "--silent", "prepack", cwd=_TYPESCRIPT)
    await build.wait()
    arguments = map(str, (Path(__file__).with_suffix(".mjs"), bench.url, CONNECTIONS, seconds))
    node = await asyncio.create_subprocess_exec("node", *arguments, stdin=-1, stdout=-1)
    printed, _ = await node.communicate(bench.identity.api_key.encode())
    return json.loads(printed)
