"""Gathers what the templates show, from PostgreSQL alone."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from tempobill.api import answers
from tempobill.api.page import drawings, sums
from tempobill.api.page.offers import offers, own_dials
from tempobill.api.views import meters, plans, top_ups
from tempobill.api.views.reading import Reading
from tempobill.billing.catalog.plans import Interval, Meter
from tempobill.billing.usage.meter_readings import meter_statements
from tempobill.store import invoices
from tempobill.store.subscriptions import checkouts, seat_changes

_INVOICES_AT_A_TIME = 12

Done = Literal["upgraded", "scheduled", "processing", "cancelled", "resumed", "trial", "saved"]


class Showing(BaseModel):
    """The query string: what the visitor has chosen to look at, and what they have just done."""

    interval: Interval | None = None
    currency: str | None = None
    meter: str | None = None
    skip_invoices: Annotated[int, Field(ge=0, le=10**9)] = 0
    done: Done | None = None
    checkout: str | None = None


def standing(reading: Reading, currency: str | None = None) -> dict[str, object]:
    """What every page says about the account."""
    return {
        "currency": currency or reading.currency,
        # For links, while the account can still choose.
        "choice_of_currency": currency if currency != reading.currency else None,
        "account": reading.account,
        "catalog": reading.book.catalog,
        "plan": reading.plan,
        "deal": reading.book.deal_of(reading.term),
        "subscription": plans.subscription(reading),
        "live": reading.account.subscription_at(reading.now),
    }


async def overview(reading: Reading, showing: Showing) -> dict[str, object]:
    history = await meters.history(reading)
    account, catalog, term = reading.account, reading.book.catalog, reading.term
    flows = [meter for meter in catalog.meters.values() if meter.resets != "never" and not meter.hidden]
    currencies = (reading.currency,) if account.currency else catalog.all_currencies
    currency = showing.currency if showing.currency and showing.currency in currencies else reading.currency
    books, top_up = await reading.books(), await top_ups.auto_top_up(reading)
    statements = [each for each in meter_statements(books, reading.now).values() if not each.meter.hidden]
    deal, offer = reading.book.deal_of(term), term.offer
    held = await seat_changes.held(reading.connection, account.id) if deal.addons else {}
    limits = (await meters.limits(reading)).limits
    shown_invoices, total = await invoices.finalized_page(
        reading.connection, account.id, _INVOICES_AT_A_TIME, showing.skip_invoices
    )
    known = await checkouts.of_account(reading.connection, reading.account.id) if showing.checkout else []
    return standing(reading, currency) | {
        "currencies": currencies,
        "showing": showing,
        "in_arrears": reading.account.is_in_arrears(reading.now),
        "checkout": next((checkout for checkout in known if checkout.id == showing.checkout), None),
        "today": reading.now.date(),
        "usage": await meters.usage(reading),
        "gauges": [drawings.gauge(statement) for statement in statements],
        "limits": [each for each in limits if not each.subject and each.meter in {meter.key for meter in flows}],
        "recurring": sums.recurring(reading.plan, deal, offer.interval, offer.addons, currency)
        if offer and offer.interval in deal.prices
        else [],
        "overage_lines": list(sums.overage(books.spending(reading.now).lines, reading.book, reading.plan, currency)),
        "dials": own_dials(reading, held),
        "top_up": top_up,
        "refills": [pack for pack in catalog.packs_on_sale if pack.most > 1 or pack.key == top_up.pack_type],
        "flows": flows,
        "chart": drawings.chart(history, _to_chart(flows, history, showing.meter)) if flows else None,
        "offers": offers(reading, plans.subscription(reading), showing.interval, currency),
        "boosts": (await meters.boosts(reading)).boosts,
        "invoices": shown_invoices,
        "paging": answers.Page(total=total, limit=_INVOICES_AT_A_TIME, offset=showing.skip_invoices),
    }


def _to_chart(flows: list[Meter], history: answers.UsageHistory, asked: str | None) -> Meter:
    """The meter asked for, or else the first that has been used."""
    used = {item.meter for item in history.items}
    return max(flows, key=lambda meter: (meter.key == asked, meter.key in used))
