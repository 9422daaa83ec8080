"""`tempobill catalog replay`: what a draft would have done to a recorded month."""

import re
from collections.abc import Sized
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from tempobill.billing.money import show_money
from tempobill.billing.problems import SetupError
from tempobill.billing.what_if.comparison import AccountChange, Findings, Revenue
from tempobill.billing.windows import EPOCH, add_months, months_around
from tempobill.cli.catalog import load_catalog
from tempobill.cli.output import AsJson, print_json, print_table, say
from tempobill.cli.running import DataDir, operator_settings, run_connected

if TYPE_CHECKING:
    from tempobill.services import Services

_AMOUNTS = ["Before", "After", "Difference"]


def replay(
    source: Annotated[str, typer.Argument(metavar="DRAFT", help="A catalogue file, or an example's name.")],
    month: Annotated[str | None, typer.Option(help="Such as 2027-04. By default, last month.")] = None,
    top: Annotated[int, typer.Option(min=0, help="How many accounts to list.")] = 10,
    keep_older_versions: Annotated[
        bool, typer.Option("--keep-older-versions", help="Change only the subscribers of each plan's newest version.")
    ] = False,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Rate a recorded month again under a draft, and compare the revenue. Nothing is changed."""
    catalog, asked = load_catalog(source), None if month is None else _parse_month(month)
    settings, errors = operator_settings(data_dir), Console(stderr=True)
    from tempobill.admin.replay import replay_month

    async def work(services: "Services") -> tuple[datetime, Findings]:
        start = asked or add_months(months_around(services.clock(), EPOCH)[0], -1)
        with Progress(console=errors, transient=True, redirect_stdout=False, disable=not errors.is_terminal) as bar:
            task = bar.add_task(f"Replaying {start:%B %Y}", total=None)
            return start, await replay_month(
                services,
                catalog,
                start,
                top=top,
                keep_older_versions=keep_older_versions,
                show_progress=lambda done, of: bar.update(task, completed=done, total=of),
            )

    start, findings = run_connected(settings, work)
    if as_json:
        return print_json({"month": f"{start:%Y-%m}", **findings._asdict()})
    say(f"{start:%B %Y} under {source}: {findings.events:,} event(s) of {findings.accounts:,} account(s).")
    return _print(findings)


def _parse_month(typed: str) -> datetime:
    if parts := re.fullmatch(r"(2\d{3})[-/](0?[1-9]|1[0-2])(?:-01)?", typed.strip(), re.ASCII):
        return datetime(int(parts[1]), int(parts[2]), 1, tzinfo=UTC)
    raise SetupError("--month: must be a year and a month, such as 2027-04.")


def _print(findings: Findings) -> None:
    revenue = [(each.plan or "Total", each.accounts, *_amounts(each)) for each in (*findings.plans, *findings.totals)]
    print_table(["Plan", "Accounts", *_AMOUNTS], revenue, "Revenue at list prices, before discounts and tax")
    changes = [(each.account_id, each.plan, *_amounts(each)) for each in findings.largest_changes]
    print_table(["Account", "Plan", *_AMOUNTS], changes, _title("Bills that move", changes, findings.accounts_changed))
    walls = [
        (each.account_id, each.plan, each.refused_events, ", ".join(each.reasons), each.first_refused_at)
        for each in findings.walls
    ]
    title = _title("Accounts that would have hit a wall", walls, findings.accounts_at_a_wall)
    print_table(["Account", "Plan", "Events refused", "Why", "From"], walls, title)
    if findings.accounts_estimated:
        say(
            f"\nThe figures of {findings.accounts_estimated:,} account(s) are estimates, "
            "because the catalogue in force does not rate their month as it was recorded."
        )


def _title(text: str, listed: Sized, count: int) -> str:
    return text if len(listed) == count else f"{text} ({len(listed):,} of {count:,})"


def _amounts(of: Revenue | AccountChange) -> tuple[str, str, str]:
    before, after, gap = (show_money(n, of.currency) for n in (of.before_cents, of.after_cents, of.difference_cents))
    return before, after, f"+{gap}" if of.difference_cents > 0 else gap
