"""The hosted billing page. A GET shows or asks; only a POST changes anything."""

import asyncio
from contextlib import suppress
from http import HTTPMethod
from typing import Annotated

from fastapi import APIRouter, Query, Response

from tempobill.api import answers
from tempobill.api.actions import buying, contracting, links, subscribing
from tempobill.api.actions.buying import PlanChoice
from tempobill.api.bodies import TrialBody
from tempobill.api.call import CurrentCall
from tempobill.api.fields import Key, Name
from tempobill.api.page import spending, typed
from tempobill.api.page.confirming import choosing, confirming
from tempobill.api.page.failures import PageRoute
from tempobill.api.page.forms import Submitted, Ticket
from tempobill.api.page.overview import Showing, overview, standing
from tempobill.api.page.responses import hand_over, redirect, render
from tempobill.api.page.visit import Manager, Viewer, Visit
from tempobill.api.views.reading import read_account
from tempobill.billing.catalog.plans import Interval
from tempobill.billing.problems import NoActiveSubscription, NotFound, Problem
from tempobill.billing.subscriptions.checkouts import ReturnLinks

_SYNC_PATIENCE_SECONDS = 4

router = APIRouter(prefix=links.PAGE_PATH, include_in_schema=False, route_class=PageRoute)
router.include_router(spending.router)


@router.api_route("/{token}", methods=["GET", "HEAD"])
async def show_page(visit: Viewer, showing: Annotated[Showing, Query()]) -> Response:
    async with read_account(visit.services, visit.account_id) as reading:
        context = await overview(reading, showing)
    return render("overview.html", visit, **context)


@router.post("/{token}/subscribe")
async def subscribe(order: Submitted) -> Response:
    """No amount has been confirmed, so a page that is out of date must not charge the card on file."""
    choice = _choice_in(order.ticket)._replace(only_by_checkout=True)
    return _follow(order.visit, await buying.buy_plan(order.change, choice, _ways_back(order.visit)))


@router.post("/{token}/trial")
async def start_trial(order: Submitted) -> Response:
    ticket = order.ticket
    body = TrialBody(plan=ticket.item, interval=ticket.interval, addons=ticket.addons, currency=ticket.currency)
    await contracting.start_trial(order.change, body, unlisted_too=False)
    return redirect(order.visit.link(done="trial"))


@router.get("/{token}/choose")
async def choose_addons(
    visit: Manager, plan: Name, interval: Interval = "monthly", currency: Name | None = None
) -> Response:
    async with read_account(visit.services, visit.account_id) as reading:
        return render("choose.html", visit, **await choosing(reading, PlanChoice(plan, interval, currency=currency)))


@router.get("/{token}/change")
async def confirm_change(
    visit: Manager,
    call: CurrentCall,
    plan: Name | None = None,
    interval: Interval = "monthly",
    currency: Name | None = None,
) -> Response:
    """With no plan, it is the account's own add-ons that change."""
    choice = PlanChoice(plan, interval if plan else None, addons=typed.addons(call.query), currency=currency)
    quote = await buying.preview(await visit.change(), choice)
    if quote.outcome == "checkout" and not choice.addons:
        return redirect(visit.link())
    async with read_account(visit.services, visit.account_id) as reading:
        return render("change.html", visit, **confirming(reading, choice, quote))


@router.post("/{token}/change")
async def change_plan(order: Submitted) -> Response:
    return _follow(order.visit, await buying.buy_plan(order.change, _choice_in(order.ticket), _ways_back(order.visit)))


@router.post("/{token}/pack")
async def buy_pack(order: Submitted) -> Response:
    pack = (await order.visit.services.price_book()).catalog.pack_named(order.ticket.item)
    quantity = typed.count(order.typed.get("quantity", str(pack.least)), "The quantity", pack.least, pack.most)
    ways_back = _ways_back(order.visit)
    return _follow(
        order.visit, await buying.buy_pack(order.change, pack.key, ways_back, quantity, order.ticket.currency)
    )


@router.get("/{token}/cancel")
async def confirm_cancellation(visit: Manager) -> Response:
    async with read_account(visit.services, visit.account_id) as reading:
        if reading.account.subscription_at(reading.now) is None:
            raise NoActiveSubscription
        return render("cancel.html", visit, **standing(reading))


@router.post("/{token}/cancel")
async def cancel(order: Submitted) -> Response:
    await subscribing.cancel(order.change)
    return redirect(order.visit.link(done="cancelled"))


@router.post("/{token}/resume")
async def resume(order: Submitted) -> Response:
    await subscribing.resume(order.change)
    return redirect(order.visit.link(done="resumed"))


@router.post("/{token}/portal")
async def open_portal(order: Submitted) -> Response:
    return hand_over(order.visit, await subscribing.portal_url(order.change, f"{order.visit.url}/return"))


@router.get("/{token}/return")
async def return_from_stripe(visit: Manager, checkout: Key | None = None) -> Response:
    """Gets ahead of the webhook if it can. If not, the page says that the payment is still being confirmed."""
    with suppress(Problem, TimeoutError):
        async with asyncio.timeout(_SYNC_PATIENCE_SECONDS):
            await subscribing.sync(await visit.change())
    return redirect(visit.link(checkout=checkout))


@router.get("/{token}/invoices/{invoice_id}")
async def download_invoice(visit: Manager, invoice_id: Key) -> Response:
    return redirect(await links.invoice_pdf_url(await visit.change(), invoice_id))


@router.get("/{token}/invoices/{invoice_id}/pay")
async def pay_invoice(visit: Manager, invoice_id: Key) -> Response:
    return redirect(await links.invoice_payment_url(await visit.change(), invoice_id))


@router.api_route("", methods=list(HTTPMethod))
@router.api_route("/{rest:path}", methods=list(HTTPMethod))
async def find_nothing() -> Response:
    raise NotFound


def _choice_in(ticket: Ticket) -> PlanChoice:
    return PlanChoice(
        ticket.item, ticket.interval, ticket.proration_date, addons=ticket.addons, currency=ticket.currency
    )


def _ways_back(visit: Visit) -> ReturnLinks:
    return ReturnLinks(success_url=f"{visit.url}/return?checkout={{CHECKOUT_SESSION_ID}}", cancel_url=visit.url)


def _follow(visit: Visit, opened: answers.CheckoutOpened) -> Response:
    if opened.outcome in ("upgraded", "scheduled", "processing"):
        return redirect(visit.link(done=opened.outcome))
    assert opened.checkout_url
    return hand_over(visit, opened.checkout_url)
