"""Commands that look things up for support and finance. Each prints what its route answers."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tempobill.billing.moments import parse_end, parse_month
from tempobill.billing.money import plain, show_money, to_major
from tempobill.billing.problems import SetupError
from tempobill.billing.windows import show_dates
from tempobill.cli.accounts import AccountId, account_app, usage_app
from tempobill.cli.options import parse_time
from tempobill.cli.output import AsJson, print_json, print_table, say
from tempobill.cli.running import DataDir, operator_settings, run_connected

if TYPE_CHECKING:
    from tempobill.api.envelope import Reply
    from tempobill.api.views.reading import Reading
    from tempobill.services import Services

invoice_app = typer.Typer(no_args_is_help=True, help="Explain an invoice, line by line.")
report_app = typer.Typer(no_args_is_help=True, help="Figures across all accounts.")
Limit = Annotated[int, typer.Option(min=1, max=10_000, help="How many to show.")]
Answer = dict[str, Any]


@account_app.command("list")
def list_accounts(
    text: Annotated[str | None, typer.Argument(help="An id, a name, an e-mail address or a Stripe id.")] = None,
    plan: Annotated[str | None, typer.Option(help="Only those on this plan.")] = None,
    status: Annotated[str | None, typer.Option(help="Stripe's status, or inactive.")] = None,
    parked: Annotated[bool, typer.Option("--parked", help="Only parked accounts.")] = False,
    owing: Annotated[bool, typer.Option("--owing", help="Only those with an invoice due and unpaid.")] = False,
    in_review: Annotated[bool, typer.Option("--in-review", help="Only those with overage to approve.")] = False,
    limit: Limit = 50,
    after: Annotated[str | None, typer.Option(help="Go on after this id.")] = None,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Find accounts."""
    from tempobill.api.views.directory import find_accounts
    from tempobill.store.subscriptions.directory import Wanted

    wanted = Wanted(text, plan, status, parked=parked or None, owing=owing or None, in_review=in_review or None)
    answer = _ask(data_dir, lambda services: find_accounts(services, wanted, limit, after))
    (print_json if as_json else _print_accounts)(answer)


@usage_app.command()
def events(
    account_id: AccountId,
    window: Annotated[str | None, typer.Option(help="Any day in a monthly window.")] = None,
    start: Annotated[str | None, typer.Option("--from", help="A day, or a time in ISO 8601.")] = None,
    end: Annotated[str | None, typer.Option("--to", help="A day (included), or a time (excluded).")] = None,
    meter: Annotated[str | None, typer.Option(help="Only this meter's.")] = None,
    subject: Annotated[str | None, typer.Option(help="Only this subject's.")] = None,
    key: Annotated[str | None, typer.Option(help="Only the one with this idempotency key.")] = None,
    line: Annotated[str | None, typer.Option(help="Those behind a line that `invoice show` prints.")] = None,
    largest: Annotated[bool, typer.Option("--largest", help="Largest first, and not newest.")] = False,
    limit: Limit = 50,
    offset: Annotated[int, typer.Option(min=0, max=10**9, help="How many to skip.")] = 0,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """List an account's events."""
    from tempobill.api.views.ledger import EventSearch, find_events
    from tempobill.store.subscriptions import accounts

    times = parse_time("--window", window), parse_time("--from", start), parse_time("--to", end, parse_end)
    search = EventSearch(*times, meter, subject, key, line, "largest" if largest else "newest")

    async def read(services: "Services") -> "Reply":
        async with services.database.connection() as connection:
            await accounts.require(connection, account_id)
        return await find_events(services, account_id, search, limit, offset)

    (print_json if as_json else _print_events)(_ask(data_dir, read))


@invoice_app.command()
def show(
    account_id: AccountId,
    invoice_id: Annotated[str, typer.Argument(metavar="INVOICE", help="As `account show` lists them.")],
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """An invoice's lines, each with its service period, units and rate."""
    from tempobill.api.views.invoice_lines import invoice

    answer = _ask_about(account_id, data_dir, lambda reading: invoice(reading, invoice_id))
    (print_json if as_json else _print_invoice)(answer)


@invoice_app.command()
def upcoming(account_id: AccountId, as_json: AsJson = False, data_dir: DataDir = None) -> None:
    """The account's next invoice as it stands, before discounts and tax."""
    from tempobill.api.views.invoice_lines import require_upcoming

    (print_json if as_json else _print_invoice)(_ask_about(account_id, data_dir, require_upcoming))


@report_app.command()
def revenue(
    first: Annotated[str | None, typer.Option("--from", help="A month, such as 2027-04.")] = None,
    last: Annotated[str | None, typer.Option("--to", help="Included. By default, this month.")] = None,
    as_json: AsJson = False,
    data_dir: DataDir = None,
) -> None:
    """Recurring revenue and its movement, usage revenue and what is owed, by month and currency."""
    from tempobill.api.views.revenue import revenue as report

    months = parse_time("--from", first, parse_month), parse_time("--to", last, parse_month)
    (print_json if as_json else _print_revenue)(_ask(data_dir, lambda services: report(services, *months)))


def _ask(data_dir: Path | None, read: Callable[["Services"], Awaitable["Reply"]]) -> Answer:
    return run_connected(operator_settings(data_dir), read).model_dump(exclude={"request_id"})


def _ask_about(account_id: str, data_dir: Path | None, view: Callable[["Reading"], Awaitable["Reply"]]) -> Answer:
    from tempobill.api.views.reading import read_account

    async def read(services: "Services") -> "Reply":
        async with read_account(services, account_id) as reading:
            if not reading.account.exists:
                raise SetupError(f"There is no account {account_id!r}. `tempobill account list` finds one.")
            return await view(reading)

    return _ask(data_dir, read)


def _print_accounts(answer: Answer) -> None:
    if not answer["items"]:
        return say("No account matches.")
    rows = [
        (
            *(item[name] for name in ("account_id", "name", "email", "plan", "status")),
            show_money(item["amount_owed_cents"], item["currency"]) if item["amount_owed_cents"] else None,
            item["parked_reason"],
        )
        for item in answer["items"]
    ]
    print_table(("Account", "Name", "E-mail", "Plan", "Status", "Owes", "Parked"), rows)
    return say("There are more: give the last id as --after.") if answer["next_after"] else None


def _print_events(answer: Answer) -> None:
    if not answer["items"]:
        return say("No event matches.")
    shown = ("occurred_at", "idempotency_key", "event", "subject", "quantity", "units", "overage", "voided_at")
    rows = [[item[name] for name in shown] for item in answer["items"]]
    print_table(("When", "Key", "Event", "Subject", "Quantity", "Units", "Overage", "Voided"), rows)
    return say(f"There are more: --offset {answer['offset'] + answer['limit']}") if answer["has_more"] else None


def _print_invoice(answer: Answer) -> None:
    currency = answer["currency"]
    say(f"{answer['id'] or 'Next invoice'}, {answer['status']}, {answer['created_at']:%Y-%m-%d}\n", "bold")
    rows = [
        (
            line["description"],
            show_dates(line["period_start"], line["period_end"]),
            line["units"],
            line["price"] if line["per"] == 1 else f"{plain(line['price'])} per {plain(line['per'])}",
            show_money(line["amount_cents"], currency),
            line["ledger"] and line["ledger"]["line"],
        )
        for line in answer["lines"]
    ]
    print_table(("For", "Period", "Units", "Price", "Amount", "Line"), rows)
    say(f"\nTotal: {show_money(answer['amount_cents'], currency)}")
    for note in answer["credit_notes"]:
        credited, refunded = (show_money(note[name], currency) for name in ("amount_cents", "refunded_cents"))
        say(f"Credit note {note['id']}: {credited}, of which {refunded} was refunded")


def _print_revenue(answer: Answer) -> None:
    titles = {name: name.removesuffix("_cents").title() for name in answer["definitions"]}
    for currency in answer["owed_cents"]:
        months = (item for item in answer["items"] if item["currency"] == currency)
        rows = [(item["month"], *(f"{to_major(item[name], currency):,}" for name in titles)) for item in months]
        print_table(("Month", *titles.values()), rows, currency.upper())
    print_table(("", ""), [(titles[name], words) for name, words in answer["definitions"].items()], "Definitions")
