"""Usage decisions: beside the rivals, on a large database, and in memory."""

from collections import defaultdict
from functools import partial

from benchmarks.bench import CONNECTIONS, TEMPOBILL, Bench, megabytes
from benchmarks.load import Measured

ROUNDS = 3
_WARM_UP_SECONDS = 1


async def in_turns(contenders, seconds, connections=CONNECTIONS):
    """Each `(bench, server, next_request)` gets several turns, so that a slow spell of the machine hits them all."""
    results = defaultdict(Measured)
    for bench, server, next_request in contenders.values():
        await bench.measure(server, next_request, _WARM_UP_SECONDS, connections)
    for _ in range(ROUNDS):
        for name, (bench, server, next_request) in contenders.items():
            results[name].add(await bench.measure(server, next_request, seconds / ROUNDS, connections))
    for bench in {bench for bench, _, _ in contenders.values()}:
        await bench.check_ledger()
    return dict(results)


async def beside_rivals(servers, folder, seconds, report):
    bench = Bench(servers, folder / "rivals")
    async with bench.stack:
        await bench.start(accounts=1000)
        await bench.start_rivals()
        both = (TEMPOBILL, "hand-written")

        spread = await in_turns({name: (bench, name, bench.event) for name in bench.ports}, seconds)
        report.rates("Single events, 1,000 accounts", spread)
        ours, theirs = (spread[name] for name in both)
        report.at_least("Single events, 1,000 accounts, to hand-written", ours.per_second / theirs.per_second, 3)
        if "Redis" in spread:
            report.at_least("The same, to Redis", ours.per_second / spread["Redis"].per_second, 1.5)
        else:
            report.say("Redis was skipped: redis-server is not installed.")
        report.at_most("Its p99, to hand-written's", ours.p99_ms / theirs.p99_ms, 0.5)

        hot = await in_turns({name: (bench, name, partial(bench.event, 1)) for name in both}, seconds)
        report.rates("Single events, one hot account", hot)
        report.at_least("One hot account, to hand-written", hot[TEMPOBILL].per_second / hot[both[1]].per_second, 5)
        report.at_most("Its p99, to hand-written's", hot[TEMPOBILL].p99_ms / hot[both[1]].p99_ms, 0.5)

        alone = await in_turns({name: (bench, name, bench.event) for name in both}, seconds, connections=1)
        report.rates("One client alone", alone, chart=False)
        report.at_most(
            "One client's median, to hand-written's", alone[TEMPOBILL].median_ms / alone[both[1]].median_ms, 1.2
        )

        shapes = {"1,000 accounts": bench.batch, "one account": partial(bench.batch, 1)}
        batches = await in_turns({name: (bench, TEMPOBILL, make) for name, make in shapes.items()}, seconds)
        report.rates("Batches of 1,000", batches, chart=False)
        for name, measured in batches.items():
            target = 35 if name == "one account" else 25
            report.at_least(f"Batches over {name}, to hand-written", measured.per_second / theirs.per_second, target)
        report.at_most("API memory after 64 batches at once, MB", megabytes(bench.api), 300)


async def on_a_large_database(servers, folder, seconds, report):
    small, large = Bench(servers, folder / "small"), Bench(servers, folder / "large")
    async with small.stack, large.stack:
        await small.start(accounts=1000)
        await large.start(accounts=100_000, past_events_each=50)
        works = {"POST /usage": Bench.event}
        works |= {f"GET {path}": partial(Bench.read, path=path) for path in ("/status", "/usage")}
        for work, make in works.items():
            sizes = {"small": small, "large": large}
            results = await in_turns({name: (b, TEMPOBILL, partial(make, b)) for name, b in sizes.items()}, seconds)
            report.rates(f"{work}, by size of database", results, chart=False)
            report.at_least(f"{work}, large to small", results["large"].per_second / results["small"].per_second, 0.8)

        await large.api.kill()
        await large.api.start()
        await large.measure(TEMPOBILL, large.event, seconds)
        after_one_run = megabytes(large.api)
        for _ in range(9):
            await large.measure(TEMPOBILL, large.event, seconds)
        await large.check_ledger()
        report.at_most("API memory with 100,000 accounts, MB", after_one_run, 300)
        report.at_most("The same after ten times the run, to that", megabytes(large.api) / after_one_run, 1.1)
