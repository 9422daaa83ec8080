"""The console's pages that only show. Each is drawn from the views that the API answers with."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from datetime import timedelta
from typing import Annotated

from fastapi import APIRouter, Query, Response

from tempobill.activities.waking import workflow_id, workflow_url
from tempobill.api import answers
from tempobill.api.console import charts
from tempobill.api.console.failures import ConsoleRoute
from tempobill.api.console.responses import render
from tempobill.api.console.staff import CONSOLE_PATH, Person, Staff
from tempobill.api.fields import Key, Month, Name, RangeStart, SearchText
from tempobill.api.page import drawings, formats
from tempobill.api.routes.shared import Offset
from tempobill.api.views import directory, invoice_lines, ledger, meters, plans, records, revenue
from tempobill.api.views.reading import Reading, read_account
from tempobill.api.views.reviews import reviews
from tempobill.billing.catalog.wording import describe_rate
from tempobill.billing.money import to_major
from tempobill.billing.problems import AccountNotFound
from tempobill.billing.windows import iso
from tempobill.store import api_keys, invoices
from tempobill.store.subscriptions.directory import Wanted

_PAGE, _GLIMPSE, _WINDOWS_OFFERED = 25, 10, 13
_NEEDING_ATTENTION = {"in_review": Wanted(in_review=True), "parked": Wanted(parked=True), "owing": Wanted(owing=True)}

router = APIRouter(prefix=CONSOLE_PATH, include_in_schema=False, route_class=ConsoleRoute)


@asynccontextmanager
async def read_known(person: Person, account_id: str) -> AsyncIterator[Reading]:
    async with read_account(person.services, account_id) as reading:
        if not reading.account.exists:
            raise AccountNotFound(f"There is no account {account_id!r}.")
        yield reading


@router.get("")
async def show_attention(person: Staff) -> Response:
    lists = {
        name: await directory.find_accounts(person.services, wanted, _GLIMPSE)
        for name, wanted in _NEEDING_ATTENTION.items()
    }
    return render("attention.html", person, lists=lists)


@router.get("/accounts")
async def find_accounts(
    person: Staff,
    q: SearchText | None = None,
    plan: Name | None = None,
    status: Name | None = None,
    only: Name | None = None,
    after: Name | None = None,
) -> Response:
    wanted = replace(_NEEDING_ATTENTION.get(only or "", Wanted()), text=q, plan=plan, status=status)
    return render(
        "accounts.html",
        person,
        found=await directory.find_accounts(person.services, wanted, _PAGE, after),
        asked={"q": q, "plan": plan, "status": status, "only": only},
        plans=[(key, plan.name) for key, plan in (await person.services.price_book()).catalog.plans.items()],
        statuses=[(status, formats.label(status)) for status in directory.STATUSES],
    )


@router.get("/account")
async def show_account(person: Staff, account: Name, skip_invoices: Offset = 0, skip_events: Offset = 0) -> Response:
    async with read_known(person, account) as reading:
        page, count = await invoices.finalized_page(reading.connection, account, _GLIMPSE, skip_invoices)
        rates = reading.book.deal_of(reading.term).rates
        return render(
            "account.html",
            person,
            account=reading.account,
            plan=reading.plan,
            rates={key: describe_rate(rate, reading.currency) for key, rate in rates.items()},
            reviews=(await reviews(reading)).items,
            subscription=plans.subscription(reading),
            usage=await meters.usage(reading),
            statements=(await reading.statements()).values(),
            daily=_daily_charts(reading, await meters.history(reading)),
            packs=(await meters.boosts(reading)).boosts,
            upcoming=await invoice_lines.upcoming(reading),
            invoices=page,
            invoice_count=count,
            skip_invoices=skip_invoices,
            timeline=await records.events(reading, _PAGE, skip_events),
            people={f"key:{key.id}": key.name for key in await api_keys.list_all(reading.connection)},
            workflow_id=workflow_id(account),
            workflow_url=workflow_url(person.services, account),
        )


@router.get("/invoice")
async def show_invoice(person: Staff, account: Name, invoice: Key | None = None) -> Response:
    """With no invoice named, the upcoming one."""
    async with read_known(person, account) as reading:
        shown = await (invoice_lines.invoice(reading, invoice) if invoice else invoice_lines.require_upcoming(reading))
        return render("invoice.html", person, account=reading.account, invoice=shown)


@router.get("/events")
async def find_events(
    person: Staff,
    account: Name,
    window: RangeStart | None = None,
    meter: Name | None = None,
    subject: Key | None = None,
    key: SearchText | None = None,
    line: SearchText | None = None,
    order: ledger.Order = "newest",
    offset: Offset = 0,
) -> Response:
    async with read_known(person, account) as reading:
        context = {
            "account": reading.account,
            "meters": [(key, meter.name) for key, meter in reading.book.catalog.meters.items()],
            "windows": _latest_windows(reading),
        }
    search = ledger.EventSearch(window=window, meter=meter, subject=subject, key=key, line=line, order=order)
    found = await ledger.find_events(person.services, account, search, _PAGE, offset)
    asked = search._asdict() | {"window": window and iso(window)}
    return render("events.html", person, found=found, asked=asked, **context)


@router.get("/revenue")
async def show_revenue(
    person: Staff,
    first: Annotated[Month | None, Query(alias="from")] = None,
    last: Annotated[Month | None, Query(alias="to")] = None,
) -> Response:
    report = await revenue.revenue(person.services, first, last)
    months = {currency: [item for item in report.items if item.currency == currency] for currency in report.owed_cents}
    drawn = {currency: _revenue_charts(items) for currency, items in months.items()}
    return render("revenue.html", person, report=report, months=months, charts=drawn)


def _latest_windows(reading: Reading) -> list[tuple[str, str]]:
    windows = [reading.account.timeline.window_at(reading.now)]
    while len(windows) < _WINDOWS_OFFERED:
        windows.append(reading.account.timeline.window_at(windows[-1].start - timedelta.resolution))
    return [
        (iso(window.start), f"{formats.short_day(window.start)} to {formats.day(window.end)}") for window in windows
    ]


def _daily_charts(reading: Reading, history: answers.UsageHistory) -> dict[str, charts.Columns]:
    used = {item.meter for item in history.items if item.units}
    flows = (meter for meter in reading.book.catalog.meters.values() if meter.key in used and meter.resets != "never")
    drawn = {}
    for meter in flows:
        days = drawings.chart(history, meter).columns
        labels = [formats.short_day(column.day) for column in days]
        drawn[f"{meter.name} by day"] = charts.stacked(labels, {"units": [column.units for column in days]})
    return drawn


def _revenue_charts(months: list[answers.RevenueMonth]) -> dict[str, charts.Columns]:
    def chart(**signs: int) -> charts.Columns:
        series = {
            name: [to_major(sign * getattr(month, f"{name}_cents"), month.currency) for month in months]
            for name, sign in signs.items()
        }
        return charts.stacked([month.month for month in months], series)

    return {
        "Monthly recurring revenue": chart(recurring=1),
        "Its movement": chart(new=1, expansion=1, contraction=-1, churn=-1),
        "Usage and packs": chart(usage=1, packs=1),
    }
