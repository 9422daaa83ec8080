"""Commands about accounts and their usage."""

import csv
import sys
from datetime import datetime
from decimal import Decimal
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tempobill.billing.moments import parse_end
from tempobill.billing.money import plain, show_money
from tempobill.billing.problems import SetupError
from tempobill.billing.text import FORMULA_STARTS
from tempobill.billing.trail.event_types import SYSTEM
from tempobill.billing.windows import END_OF_TIME, EPOCH, iso, show_dates
from tempobill.cli.moves import DryRun, carry_out
from tempobill.cli.options import parse_time
from tempobill.cli.output import AsJson, print_json, print_table, say, with_progress
from tempobill.cli.running import DataDir, operator_settings, run_connected

if TYPE_CHECKING:
    from tempobill.services import Services

account_app = typer.Typer(no_args_is_help=True, help="Look at an account, or release a parked one.")
usage_app = typer.Typer(no_args_is_help=True, help="Export the ledger, or backfill it.")


def _as_text(argument: str) -> str:
    """Raises UnicodeEncodeError for bytes that the terminal's encoding could not read."""
    return argument.encode().decode()


AccountId = Annotated[str, typer.Argument(metavar="ID", callback=_as_text)]

_MOST_SHOWN = 30
_GIST_FIELDS = ("plan", "subject", "outcome", "error", "amount_cents", "overage_cents", "meter", "percent", "reason")


@account_app.command()
def show(account_id: AccountId, as_json: AsJson = False, data_dir: DataDir = None) -> None:
    """An account's state, usage, invoices and timeline, with a link to its workflow."""
    settings = operator_settings(data_dir)
    from tempobill.activities.waking import workflow_id, workflow_url
    from tempobill.api.views import meters, plans, records
    from tempobill.api.views.reading import read_account
    from tempobill.store.subscriptions import accounts

    async def read(services: "Services") -> dict[str, Any]:
        async with read_account(services, account_id) as reading:
            await accounts.require(reading.connection, account_id)
            return {
                "subscription": plans.subscription(reading).model_dump(exclude={"request_id"}),
                "parked_reason": reading.account.parked_reason,
                "usage": (await meters.usage(reading)).model_dump(exclude={"request_id"}),
                "invoices": (await records.invoices(reading, _MOST_SHOWN)).model_dump()["items"],
                "events": (await records.events(reading, _MOST_SHOWN)).model_dump()["items"],
                "workflow_id": workflow_id(account_id),
                "workflow_url": workflow_url(services, account_id),
            }

    (print_json if as_json else _print_account)(run_connected(settings, read))


@account_app.command()
def release(
    account_id: Annotated[str | None, typer.Argument(metavar="ID", help="The account's id.")] = None,
    everyone: Annotated[bool, typer.Option("--all", help="Every parked account, as after mending a key.")] = False,
    data_dir: DataDir = None,
) -> None:
    """Let a parked account be billed again. It is parked anew if the cause remains."""
    if everyone == (account_id is not None):
        raise SetupError("Give an account's id, or --all.")
    settings = operator_settings(data_dir)
    from tempobill.admin.subscribers import release_account, release_all

    run_connected(
        settings, lambda services: release_account(services, account_id) if account_id else release_all(services)
    )
    say("Released.")


def import_subscribers(
    account_key: Annotated[
        str, typer.Option(help="The customer metadata key that holds the account id.")
    ] = "account_id",
    dry_run: DryRun = False,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Adopt Stripe's existing subscribers to the catalogue's `stripe_prices`. It charges nobody."""
    settings = operator_settings(data_dir)
    from tempobill.admin import subscribers

    async def work(services: "Services") -> None:
        moves = await subscribers.plan_import(services, account_key)
        await carry_out(services, moves, subscribers.adopt, dry_run=dry_run, as_json=as_json)

    run_connected(settings, work)


@usage_app.command()
def export(
    account: Annotated[str | None, typer.Option(help="Only this account.")] = None,
    start: Annotated[str | None, typer.Option("--from", help="A day, or a time in ISO 8601.")] = None,
    end: Annotated[str | None, typer.Option("--to", help="A day (included), or a time (excluded).")] = None,
    data_dir: DataDir = None,
) -> None:
    """Write the ledger to standard output, as CSV that is safe to open in a spreadsheet."""
    since, until = parse_time("--from", start) or EPOCH, parse_time("--to", end, parse_end) or END_OF_TIME
    if until < since:
        raise SetupError("--to: must not be before --from.")
    settings = operator_settings(data_dir)
    from tempobill.store.subscriptions import accounts
    from tempobill.store.usage.meter_readings import EXPORT_COLUMNS, export_ledger

    async def work(services: "Services") -> None:
        async with services.read_database.snapshot() as connection:
            if account:
                await accounts.require(connection, account)
            writer = csv.writer(sys.stdout)
            writer.writerow(EXPORT_COLUMNS)
            async for entry in with_progress(export_ledger(connection, account, since, until), "Exporting", None):
                writer.writerow(map(_csv_cell, entry))

    # Closed here, because at exit a broken pipe or a full disk could no longer be handled.
    with sys.stdout:
        run_connected(settings, work)


def _csv_cell(value: object) -> object:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(FORMULA_STARTS) else value
    return iso(value) if isinstance(value, datetime) else plain(value) if isinstance(value, Decimal) else value


def _print_account(shown: dict[str, Any]) -> None:
    subscription, usage, currency = shown["subscription"], shown["usage"], shown["usage"]["currency"]
    change = subscription["scheduled_change"]
    state = {
        "Account": subscription["account_id"],
        "Plan": ", ".join(filter(None, (subscription["plan"], subscription["interval"], subscription["status"]))),
        "Period": show_dates(subscription["current_period_start"], subscription["current_period_end"]),
        "Cancels": subscription["cancel_at_period_end"] and "at period end",
        "Moves to": change and f"{change['plan']}, on {change['at']:%Y-%m-%d}",
        "Parked": shown["parked_reason"],
        "Stripe": " ".join(filter(None, (subscription["stripe_customer_id"], subscription["id"]))),
    }
    print_table(("", ""), [(name, value) for name, value in state.items() if value])
    meters = [_meter_row(meter, currency) for meter in usage["items"]]
    print_table(("Meter", "Used", "Limit", "Resets", "Overage"), meters, "Usage")
    invoices = [
        (i["id"], i["created_at"], i["status"], show_money(i["amount_cents"], currency)) for i in shown["invoices"]
    ]
    print_table(("Invoice", "Created", "Status", "Total"), invoices, "Invoices")
    events = [(e["occurred_at"], e["type"], _gist(e)) for e in reversed(shown["events"])]
    print_table(("When", "What", "Details"), events, "Timeline")
    say(f"\nWorkflow: {shown['workflow_url'] or shown['workflow_id']}")


def _meter_row(meter: dict[str, Any], currency: str) -> tuple[object, ...]:
    limit = "unlimited" if meter["limit"] is None else meter["limit"]
    overage = show_money(meter["overage_cents"], currency)
    return meter["usage_type"], meter["current"], limit, meter["resets_at"] or "never", overage


def _gist(event: dict[str, Any]) -> str:
    data = event["data"] | {"by": None if event["actor"] == SYSTEM else event["actor"]}
    return ", ".join(f"{name}: {data[name]}" for name in (*_GIST_FIELDS, "by") if data.get(name) is not None)
