"""Gathers what the templates show, from PostgreSQL alone."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field

from tempobill.api import answers
from tempobill.api.page import drawings
from tempobill.api.page.offers import offers
from tempobill.api.views import meters, plans, records
from tempobill.api.views.reading import Reading
from tempobill.billing.catalog.plans import Interval, Meter
from tempobill.store.subscriptions import checkouts

_INVOICES_AT_A_TIME = 12

Done = Literal["upgraded", "scheduled", "processing", "cancelled", "resumed"]


class Showing(BaseModel):
    """The query string: what the visitor has chosen to look at, and what they have just done."""

    interval: Interval | None = None
    meter: str | None = None
    skip_invoices: Annotated[int, Field(ge=0, le=10**9)] = 0
    done: Done | None = None
    checkout: str | None = None


def standing(reading: Reading) -> dict[str, object]:
    """What every page says about the account."""
    return {
        "account": reading.account,
        "catalog": reading.book.catalog,
        "plan": reading.plan,
        "deal": reading.book.deal_of(reading.term),
        "subscription": plans.subscription(reading),
        "live": reading.account.subscription_at(reading.now),
    }


async def overview(reading: Reading, showing: Showing) -> dict[str, object]:
    history = await meters.history(reading)
    flows = [meter for meter in reading.book.catalog.meters.values() if meter.resets != "never"]
    known = await checkouts.of_account(reading.connection, reading.account.id) if showing.checkout else []
    return standing(reading) | {
        "showing": showing,
        "in_arrears": reading.account.is_in_arrears(reading.now),
        "checkout": next((checkout for checkout in known if checkout.id == showing.checkout), None),
        "today": reading.now.date(),
        "usage": await meters.usage(reading),
        "gauges": [drawings.gauge(statement) for statement in (await reading.statements()).values()],
        "flows": flows,
        "chart": drawings.chart(history, _to_chart(flows, history, showing.meter)) if flows else None,
        "offers": offers(reading, plans.subscription(reading), showing.interval),
        "boosts": (await meters.boosts(reading)).boosts,
        "invoices": await records.invoices(reading, _INVOICES_AT_A_TIME, showing.skip_invoices),
    }


def _to_chart(flows: list[Meter], history: answers.UsageHistory, asked: str | None) -> Meter:
    """The meter asked for, or else the first that has been used."""
    used = {item.meter for item in history.items}
    return max(flows, key=lambda meter: (meter.key == asked, meter.key in used))
