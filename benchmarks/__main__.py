import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

import psutil
import uvloop

from benchmarks import clients, hot_calls, renewals, usage
from benchmarks.report import Report
from harness.servers import running_servers
from tempobill.runtime.logs import configure_logs

PARTS = ("usage", "calls", "clients", "scale", "renewals")
# Durability is on. Memory is raised from defaults that suit a far smaller machine.
POSTGRES_SETTINGS = {"fsync": "on", "synchronous_commit": "on", "shared_buffers": "2GB", "max_wal_size": "8GB"}


def parse_arguments():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=sys.modules[__package__].__doc__)
    parser.add_argument("--only", action="append", choices=PARTS)
    parser.add_argument("--seconds", type=float, default=9, help="for each figure")
    parser.add_argument("--renewals", type=int, default=1000)
    parser.add_argument("--chart", type=Path, help="write the usage chart to this SVG file")
    return parser.parse_args()


async def main(arguments, folder):
    report, parts = Report(), arguments.only or PARTS
    began = psutil.cpu_times()
    report.say(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    async with running_servers(POSTGRES_SETTINGS) as servers:
        if "usage" in parts:
            await usage.beside_rivals(servers, folder, arguments.seconds, report)
            if arguments.chart:
                arguments.chart.write_text(report.chart())
        if "calls" in parts:
            await hot_calls.beside_baselines(servers, folder, arguments.seconds, report)
        if "clients" in parts:
            await clients.batched_beside_single(servers, folder, arguments.seconds, report)
        if "renewals" in parts:
            report.say("")
            await renewals.at_one_instant(servers, folder, arguments.renewals, report)
            await renewals.month_after_month(servers, folder, report)
    if "scale" in parts:
        async with running_servers(POSTGRES_SETTINGS) as servers:
            await usage.on_a_large_database(servers, folder, arguments.seconds, report)
    report.conclude()
    used = [now - then for now, then in zip(psutil.cpu_times(), began, strict=True)]
    stolen = getattr(psutil.cpu_times(), "steal", 0) - getattr(began, "steal", 0)
    report.say(f"\nOther guests of the host took {stolen / sum(used):.0%} of this machine's CPU time meanwhile.")


if __name__ == "__main__":
    configure_logs("error")
    with tempfile.TemporaryDirectory(prefix="tempobill-benchmarks-") as path:
        uvloop.run(main(parse_arguments(), Path(path)))
