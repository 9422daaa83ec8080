"""Each call that a product makes on its own requests, beside a baseline that is measured in turn with it."""

from functools import partial
from itertools import count

from benchmarks.bench import TEMPOBILL, Bench, megabytes
from benchmarks.usage import in_turns

_STOCK = "empty, stock uvicorn"
# Within the allowance, as a share of the rate of plain events.
_KINDS_OF_EVENT = {
    "An event in overage": ("over", 0.85),
    "A tiered event in overage": ("tiered", 0.7),
    "A weighted event": ("heavy", 0.7),
    "A limited event": ("limited", 0.7),
}
CATALOG = """
currency = "usd"
default_plan = "free"
plans.free.included = { traces = 0, over = 0, tiered = 0, weighted = 0, limited = 0 }

[meters]
traces = { resets = "monthly" }
over = { resets = "monthly" }
tiered = { resets = "monthly" }
weighted = { resets = "monthly", events = { heavy = "0.75" } }
limited = { resets = "monthly" }

[plans.enterprise]
price.monthly = "100"
included = { traces = 2_000_000, over = 0, tiered = 0, weighted = 2_000_000, limited = 2_000_000 }
overage.over = "0.01"
overage.tiered = { tiers = [{ up_to = 10, price = "0.02" }, { up_to = 1000, price = "0.01" }, { price = "0.005" }] }
limits = [{ meter = "limited", most = 1_000_000, per = "day" }]
"""
# They have lapsed, so that no account has hundreds open. Settling one does the same work.
_ADD_HOLDS = """
    INSERT INTO holds
    SELECT 'account-' || n %% %s, 'hold_' || n, 'hold_' || n, 'traces', 1, 1, NULL, NULL, now(), 'open', '{}'
    FROM generate_series(0, %s) n
"""
_MOST_SETTLED_PER_SECOND = 20_000


async def beside_baselines(servers, folder, seconds, report):
    await _reads(Bench(servers, folder / "reads"), seconds, report)
    await _kinds_of_event(Bench(servers, folder / "kinds"), seconds, report)


async def _reads(bench, seconds, report):
    async with bench.stack:
        await bench.start(accounts=1000)
        await bench.start_rivals(only=[_STOCK])
        calls = {
            "POST /usage": (bench.event, 1.4),
            "POST /usage/check": (partial(bench.event, path="/usage/check"), 1.4),
            "GET /status": (partial(bench.read, "/status"), 1.0),
            "GET /subscription": (partial(bench.read, "/subscription"), 1.0),
            "GET /usage": (partial(bench.read, "/usage"), 0.7),
            "GET /": (partial(bench.read, ""), 0.5),
        }
        ours = {name: (bench, TEMPOBILL, make) for name, (make, _) in calls.items()}
        results = await in_turns({_STOCK: (bench, _STOCK, bench.event), **ours}, seconds)
        report.rates("Calls over 1,000 accounts", results, chart=False)
        for name, (_, target) in calls.items():
            report.at_least(f"{name}, to {_STOCK}", results[name].per_second / results[_STOCK].per_second, target)


async def _kinds_of_event(bench, seconds, report):
    async with bench.stack:
        await bench.start(accounts=1000, catalog=CATALOG)
        await bench.sql(_ADD_HOLDS, bench.accounts, int(_MOST_SETTLED_PER_SECOND * (seconds + 1)))
        hold_numbers, plain = count(), "An event within the allowance"

        def settle():
            number, body = next(hold_numbers), '{"events":[{"event":"traces"}]}'
            return bench.request("POST", f"/holds/hold_{number}/settle", number % bench.accounts, body)

        def hold():
            return bench.request("POST", "/holds", bench.any_account(), '{"event":"heavy","ttl_seconds":1}')

        calls = {name: (partial(bench.event, name=event), target) for name, (event, target) in _KINDS_OF_EVENT.items()}
        calls |= {"Settling a hold": (settle, 0.7)}
        ours = {name: (bench, TEMPOBILL, make) for name, (make, _) in calls.items()}
        results = await in_turns({plain: (bench, TEMPOBILL, bench.event), **ours}, seconds)
        # Last, because an account that has lately had a hold is asked for its holds at every event.
        results |= await in_turns({"Making a hold": (bench, TEMPOBILL, hold)}, seconds)
        report.rates("Kinds of event, 1,000 accounts", results, chart=False)
        for name, (_, target) in (calls | {"Making a hold": (hold, 0.7)}).items():
            report.at_least(f"{name}, to a plain event", results[name].per_second / results[plain].per_second, target)
        report.at_most("API memory afterwards, MB", megabytes(bench.api), 300)
