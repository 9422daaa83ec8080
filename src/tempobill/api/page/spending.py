"""The forms that bound what a customer spends: auto top-up and the spend cap."""

from fastapi import APIRouter, Response

from tempobill.api.actions import configuring, topping_up
from tempobill.api.bodies import AutoTopUpBody
from tempobill.api.page import formats, typed
from tempobill.api.page.failures import PageRoute
from tempobill.api.page.forms import Submitted
from tempobill.api.page.responses import redirect
from tempobill.billing.subscriptions.plan_changes import currency_for

router = APIRouter(route_class=PageRoute)


@router.post("/{token}/cap")
async def set_spend_cap(order: Submitted) -> Response:
    account, book = await order.change.load()
    currency, text = currency_for(account, None, book.catalog), order.typed.get("amount", "").strip()
    await configuring.set_spend_cap(order.change, typed.cents(text, "The spend cap", currency) if text else None)
    return redirect(order.visit.link(done="saved"))


@router.post("/{token}/top-up")
async def set_auto_top_up(order: Submitted) -> Response:
    account, book = await order.change.load()
    pack, currency = book.catalog.pack_named(order.ticket.item), currency_for(account, None, book.catalog)
    meter = book.catalog.meter_named(order.ticket.meter)
    if order.ticket.unit_cents != pack.cents_in(currency):
        raise typed.mistyped("The price", "has changed since this page was shown")
    quantity = typed.count(order.typed.get("quantity", ""), "The top-up", pack.least, pack.most)
    if not (below := typed.number(order.typed.get("below", ""), "The level", meter.decimals)):
        raise typed.mistyped("The level", "must be more than 0")
    cap, price = (
        typed.cents(order.typed.get("cap", ""), "The monthly cap", currency),
        quantity * pack.cents_in(currency),
    )
    if cap < price:
        raise typed.mistyped("The monthly cap", f"must be at least {formats.money(price, currency)}, for one top-up")
    body = AutoTopUpBody(pack_type=pack.key, quantity=quantity, below=below, monthly_cap_cents=cap, meter=meter.key)
    await topping_up.set_auto_top_up(order.change, body)
    return redirect(order.visit.link(done="saved"))


@router.post("/{token}/end-top-up")
async def end_auto_top_up(order: Submitted) -> Response:
    await topping_up.end_auto_top_up(order.change)
    return redirect(order.visit.link(done="saved"))
