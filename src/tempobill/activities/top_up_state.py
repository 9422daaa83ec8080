"""What an account's auto top-up is to do next, and the record of how each attempt went. PostgreSQL alone.

The caller holds the account's lock.
"""

from datetime import datetime, timedelta
from typing import Any

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.refunds_and_disputes import Payment
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.checkouts import Checkout
from tempobill.billing.subscriptions.next_step import Appointment
from tempobill.billing.subscriptions.top_ups import (
    TIME_TO_AUTHENTICATE,
    AutoTopUp,
    StopReason,
    TopUp,
    TopUpPayment,
    cap_month,
)
from tempobill.billing.trail.event_types import Happening
from tempobill.billing.usage.meter_readings import units_left
from tempobill.billing.windows import iso
from tempobill.runtime.ids import new_id
from tempobill.store.database import Connection
from tempobill.store.subscriptions import checkouts, top_ups
from tempobill.store.trail import events
from tempobill.store.usage.meter_readings import load_books

_DAY = timedelta(days=1)


async def next_top_up(
    connection: Connection, account: Account, book: PriceBook, now: datetime
) -> TopUp | Appointment | None:
    """The attempt that is to be carried out now, which is begun if need be, or else when to look again."""
    if account.auto_top_up is None or not (order := await top_ups.order_of(connection, account.id)):
        return None
    if top_up := await top_ups.in_flight(connection, account.id):
        deadline = top_up.started_at + TIME_TO_AUTHENTICATE
        if top_up.state == "processing":
            return Appointment(now + _DAY, "Check the top-up's bank debit")
        is_waiting = top_up.state == "needs_authentication" and now < deadline and not order.stopped
        return Appointment(deadline, "Withdraw the top-up, unless it has been paid") if is_waiting else top_up
    if order.stopped or not order.is_wanted or not account.customer_id:
        return None
    if not (pack := order.pack_in(book.catalog)):
        await _stop(connection, account.id, order, "pack_changed", now)
        return None
    if not order.is_low(
        units_left(await load_books(connection, account, book, now, unlimited=False), order.meter, now)
    ):
        await top_ups.set_order(connection, account.id, order.changed(is_wanted=False))
        return None
    if order.retry_at and now < order.retry_at:
        return Appointment(order.retry_at, "Try the top-up again")
    start, end = cap_month(now)
    if not order.has_room_for(pack.price_cents, spent := await top_ups.spent_since(connection, account.id, start)):
        cap = {"monthly_cap_cents": order.monthly_cap_cents, "spent_cents": spent, "currency": order.currency}
        data = {"pack_type": order.pack, **cap, "resumes_at": end}
        capped = Happening("auto_top_up.cap_reached", data, f"{iso(start)}/{order.monthly_cap_cents}")
        await events.record(connection, account.id, [capped], now)
        return Appointment(end, "Top up, under the new month's cap")
    top_up = TopUp(
        id=new_id("topup"),
        account_id=account.id,
        customer_id=account.customer_id,
        pack=pack,
        quantity=order.quantity,
        price_id=book.pack_price_id(pack.key, order.currency),
        currency=order.currency,
        started_at=now,
    )
    await top_ups.save(connection, top_up)
    return top_up


async def follow_payment(
    connection: Connection, account_id: str, top_up_id: str, payment: TopUpPayment, now: datetime
) -> Checkout | None:
    """Returns the purchase, the first time that it is seen to be paid."""
    known, order = await top_ups.in_flight(connection, account_id), await top_ups.order_of(connection, account_id)
    if known is None or order is None or known.id != top_up_id:
        return None
    # A debit that has bounced goes back to the workflow, which withdraws its invoice.
    unchanged = "charging" if known.state == "processing" else known.state
    state = {"void": "failed", "declined": unchanged, "unattempted": unchanged}.get(payment.state, payment.state)
    top_up = known.model_copy(update={"state": state, "invoice_id": payment.invoice_id})
    await top_ups.save(connection, top_up)
    if top_up.state == "needs_authentication":
        deadline = top_up.started_at + TIME_TO_AUTHENTICATE
        pay = {"pay_with": f"POST /invoices/{top_up.invoice_id}/pay", "expires_at": deadline}
        await _announce(connection, top_up, "action_required", pay, now)
    elif top_up.state == "failed" and not order.stopped:
        await _count_failure(connection, top_up, order.after_failure(now), payment.reason or "invoice_voided", now)
    elif top_up.state == "paid" and top_up.invoice_id:
        await top_ups.set_order(connection, account_id, order.changed(failures=0, retry_at=None))
        await _announce(connection, top_up, "succeeded", {}, now)
        bought = Checkout(
            id=top_up.invoice_id, state="paid", expires_at=now, payment_id=payment.payment_id, pack=top_up.pack
        )
        await checkouts.add(connection, account_id, bought)
        return bought
    return None


async def follow_disputes(connection: Connection, account_id: str, payments: dict[str, Payment], now: datetime) -> None:
    """Whoever disputes a top-up is not charged another until they ask for it again."""
    for invoice_id, payment in payments.items():
        if payment.disputes and await top_ups.has_invoice(connection, account_id, invoice_id):
            disputes = [Happening("auto_top_up.disputed", {"invoice_id": invoice_id}, d.id) for d in payment.disputes]
            is_new = await events.record(connection, account_id, disputes, now)
            if is_new and (order := await top_ups.order_of(connection, account_id)) and not order.stopped:
                await _stop(connection, account_id, order, "disputed", now)


async def follow_deleted_customer(connection: Connection, account_id: str, now: datetime) -> None:
    if (order := await top_ups.order_of(connection, account_id)) and not order.stopped:
        await _stop(connection, account_id, order, "customer_deleted", now)
    if top_up := await top_ups.in_flight(connection, account_id):
        await top_ups.save(connection, top_up.model_copy(update={"state": "failed"}))


async def _count_failure(connection: Connection, top_up: TopUp, order: AutoTopUp, reason: str, now: datetime) -> None:
    failure = {"reason": reason, "failures": order.failures, "next_attempt_at": order.retry_at}
    await _announce(connection, top_up, "failed", failure, now)
    await top_ups.set_order(connection, top_up.account_id, order)
    if order.stopped:
        await _stop(connection, top_up.account_id, order, order.stopped, now)


async def _announce(connection: Connection, top_up: TopUp, what: str, more: dict[str, Any], now: datetime) -> None:
    happening = Happening(f"auto_top_up.{what}", top_up.details | more, top_up.id)
    await events.record(connection, top_up.account_id, [happening], now)


async def _stop(connection: Connection, account_id: str, order: AutoTopUp, reason: StopReason, now: datetime) -> None:
    await top_ups.set_order(connection, account_id, order.changed(stopped=reason))
    stopped = Happening("auto_top_up.stopped", {"pack_type": order.pack, "reason": reason})
    await events.record(connection, account_id, [stopped], now)
