from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import typer

from tempobill.billing.problems import SetupError
from tempobill.cli.output import say, with_progress
from tempobill.cli.running import DataDir, operator_settings, run_connected

if TYPE_CHECKING:
    from tempobill.services import Services


def import_usage(
    file: Annotated[Path, typer.Argument(help="CSV with account_id, event, quantity and timestamp columns.")],
    account: Annotated[str | None, typer.Option(help="For a file with no account_id column.")] = None,
    time_zone: Annotated[str | None, typer.Option(help="Of times that name none, such as UTC or Europe/Paris.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Name the bad rows, and record nothing.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Backfill events of the last 35 days, as with `enforce: false`. A second run adds only what is missing."""
    try:
        zone = ZoneInfo(time_zone) if time_zone else None
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise SetupError(f"--time-zone: {time_zone!r} is not known. Use a name such as Europe/Paris.") from None
    settings = operator_settings(data_dir)
    from tempobill.admin.backfill import backfill
    from tempobill.admin.usage_csv import read_events

    # Reading it through first also finds a broken quote or encoding before anything is recorded.
    total = sum(1 for _ in read_events(file, account, zone))

    async def work(services: "Services") -> Counter[str]:
        counts, results = Counter[str](), backfill(services, read_events(file, account, zone), dry_run=dry_run)
        async for row in with_progress(results, "Checking" if dry_run else "Importing", total):
            counts[row.verdict] += 1
            if row.fault:
                say(f"{file}: line {row.line}: {row.fault}.")
        return counts

    counts = run_connected(settings, work)
    new = "would be recorded" if dry_run else "recorded"
    say(f"{counts['new']:,} {new}, {counts['already there']:,} already there, {counts['bad']:,} bad.")
    if counts["bad"]:
        raise typer.Exit(1)
