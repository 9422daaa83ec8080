import argparse
import asyncio
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

import uvloop

from harness.servers import running_servers
from simulation.catalogs import CATALOGS
from simulation.happenings import HAPPENINGS
from simulation.run import REVISION, Scale, Tally, simulate
from tempobill.runtime.logs import configure_logs


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m simulation", description=sys.modules[__package__].__doc__)
    parser.add_argument("--seed", default="1", help="one seed, or a range such as 1-10")
    parser.add_argument("--accounts", type=int, default=4, help="on each catalogue")
    parser.add_argument("--months", type=int, default=3)
    parser.add_argument("--activity", type=float, default=1, help="the share of rounds in which a customer acts")
    parser.add_argument("--catalog", action="append", choices=sorted(CATALOGS), help="all by default")
    parser.add_argument("--rotate", action="store_true", help="give each seed one catalogue, in turn")
    kinds = {"action": "append", "default": [], "choices": [*HAPPENINGS, REVISION], "metavar": "HAPPENING"}
    parser.add_argument("--favour", **kinds, help="make one kind of happening frequent: %(choices)s")
    parser.add_argument("--omit", **kinds, help="leave one kind out")
    parser.add_argument("--calm", action="store_true", help="no faults")
    arguments = parser.parse_args()
    first, _, last = arguments.seed.partition("-")
    if not (first.isdigit() and (last or first).isdigit()) or min(arguments.accounts, arguments.months) < 1:
        parser.error("--seed takes a number or a range, and --accounts and --months at least 1")
    arguments.seeds = range(int(first), int(last or first) + 1)
    return arguments


async def main(arguments, folder):
    # So that the servers are stopped too.
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, asyncio.current_task().cancel)
    tally, chosen = Tally(), sorted(set(arguments.catalog or CATALOGS))
    scale = Scale(
        arguments.accounts, arguments.months, arguments.activity, arguments.favour, arguments.omit, not arguments.calm
    )
    for seed in arguments.seeds:
        started, catalogs = time.monotonic(), [chosen[seed % len(chosen)]] if arguments.rotate else chosen
        async with running_servers(with_standby=scale.has_faults) as servers:
            differences = await simulate(servers, folder / f"seed-{seed}", seed, catalogs, scale, tally)
        result = f"differences: {len(differences)}" if differences else "a difference of 0"
        print(f"Seed {seed} ({', '.join(catalogs)}): {result}, in {time.monotonic() - started:.0f} s", flush=True)
    print(f"\n{tally.account_months:,} account-months and {tally.billed_cents:,} cents billed agree with the judge.")
    for heading, counts in (("What happened", tally.happenings), ("Faults", tally.faults)):
        print(f"\n{heading}", *(f"{count:>9,}  {name}" for name, count in sorted(counts.items())), sep="\n")
    return tally.differences


if __name__ == "__main__":
    arguments, folder = parse_arguments(), Path(tempfile.mkdtemp(prefix="tempobill-simulation-"))
    configure_logs("warning", (folder / "simulation.log").open("ab"))
    if differences := uvloop.run(main(arguments, folder)):
        sys.exit(f"Differences: {differences}. The processes' logs are in {folder}.")
    shutil.rmtree(folder)
