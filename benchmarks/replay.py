"""Measures `tempobill catalog replay` on a month of many events: python -m benchmarks.replay --events 1000000"""

import argparse
import asyncio
import json
import sys
import tempfile
import time
from pathlib import Path

import psutil
import uvloop

from harness.installation import Installation, example
from harness.servers import running_servers
from tempobill.runtime.logs import configure_logs

# Of the `traces` example's scale plan, which includes 100,000 and then charges 0.3 cents.
_UNITS_EACH, _FEE_CENTS, _OVERAGE_CENTS = 200_000, 19_900, 30_000
_ADD_SUBSCRIBERS = """
    INSERT INTO accounts (id, terms)
    SELECT 'account-' || n, jsonb_build_array(jsonb_build_object(
        'starts_at', anchor, 'plan', 'scale', 'version', 1, 'subscription_id', 'sub_' || n, 'interval', 'monthly',
        'anchor', anchor, 'series', 1))
    FROM generate_series(1, %s) n, (VALUES (timestamptz '2027-03-01Z')) AS a (anchor)
"""
# In the order of time, so that an account's rows are scattered as real ones are.
_ADD_EVENTS = """
    INSERT INTO ledger (occurred_at, recorded_at, account_id, idempotency_key, id, event, quantity, has_timestamp,
                        enforced, meter, series, window_start, from_allowance, from_packs, overage, uncharged)
    SELECT at, at, id, n, 'evt_' || n, 'traces', units, false, true, 'traces', 1, '2027-03-01Z',
           units - beyond, 0, beyond, 0
    FROM (SELECT %s::int, %s::int) AS given (events, units), generate_series(1, events) n, accounts,
         LATERAL (SELECT timestamptz '2027-03-01Z' + interval '30 days' * n / events,
                         units * (n * units > 100000)::int) AS a (at, beyond)
    ORDER BY n
"""
_ADD_OVERAGE = """
    INSERT INTO overage (account_id, series, window_start, plan, version, rate_key, meter, subscription_id,
                         cents_per_unit, metered, last_used_at, units)
    SELECT account_id, 1, window_start, 'scale', 1, 'traces', 'traces', 'sub', 0.3, false, max(occurred_at),
           sum(overage)
    FROM ledger GROUP BY account_id, window_start
"""


def measure(installation, draft):
    """The report, and what the command's process used. PostgreSQL's own time is only in the elapsed seconds."""
    command = [sys.executable, "-m", "tempobill", "catalog", "replay", draft, "--month", "2027-03", "--json"]
    began, most_bytes, output = time.monotonic(), 0, installation.folder / "report.json"
    with output.open("w") as file:
        process = psutil.Popen(command, env=installation.variables(), cwd=installation.folder, stdout=file)
    while process.status() != psutil.STATUS_ZOMBIE:
        most_bytes = max(most_bytes, process.memory_info().rss)
        time.sleep(0.05)
    cpu = sum(process.cpu_times()[:2])
    if process.wait():
        raise RuntimeError("The replay failed.")
    return json.loads(output.read_text()), cpu, most_bytes / 1e6, time.monotonic() - began


async def main(events, accounts, folder):
    each = events // accounts
    if not each or _UNITS_EACH % (2 * each):
        sys.exit(f"Each account's events must divide {_UNITS_EACH // 2}.")
    async with running_servers({}) as servers:
        installation = Installation(servers, folder)
        try:
            await installation.install("http://localhost", "traces", {})
            await installation.sql(_ADD_SUBSCRIBERS, accounts)
            await installation.sql(_ADD_EVENTS, each, _UNITS_EACH // each)
            await installation.sql(_ADD_OVERAGE)
            await installation.sql("ANALYZE")
            (dearer := folder / "dearer.toml").write_text(example("traces", ('"0.003"', '"0.004"')))
            print(f"{each * accounts:,} events of {accounts:,} accounts")
            for name, draft, gain in (("The catalogue in force", "traces", 0), ("A dearer rate", dearer, 10_000)):
                report, cpu, megabytes, elapsed = await asyncio.to_thread(measure, installation, draft)
                [total] = report["totals"]
                found = total["before_cents"], total["difference_cents"], report["accounts_estimated"]
                if found != (accounts * (_FEE_CENTS + _OVERAGE_CENTS), accounts * gain, 0):
                    raise RuntimeError(f"The replay is wrong: {report}")
                print(f"{name:<24}{cpu:>8.1f} s of CPU{megabytes:>8.0f} MB{elapsed:>8.1f} s elapsed", flush=True)
        finally:
            await installation.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.replay", description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000)
    parser.add_argument("--accounts", type=int, default=1000)
    arguments = parser.parse_args()
    configure_logs("error")
    with tempfile.TemporaryDirectory(prefix="tempobill-benchmarks-") as path:
        uvloop.run(main(arguments.events, arguments.accounts, Path(path)))
