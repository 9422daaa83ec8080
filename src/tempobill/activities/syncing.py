"""Brings an account into line with Stripe. Every webhook, timer and command ends up here."""

from dataclasses import replace
from datetime import datetime

from temporalio import activity

from tempobill.activities.base import Activities
from tempobill.activities.messages import ParkOrder, Standing, SyncOrder
from tempobill.activities.next_steps import park, review
from tempobill.activities.pack_fulfilment import follow_reversals, fulfil_checkouts
from tempobill.activities.stripe_snapshot import Known, Snapshot, read_snapshot
from tempobill.activities.top_up_state import follow_deleted_customer
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.refunds_and_disputes import Payment, with_chargebacks
from tempobill.billing.problems import DependencyTimeout, StripeFailed
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.entitlements import Entitlement, follow_stripe
from tempobill.billing.trail.event_types import SYSTEM, Happening
from tempobill.billing.trail.outbound_events import announce_payments, announce_reversals
from tempobill.runtime.logs import log
from tempobill.store import invoices, operations
from tempobill.store.database import Connection
from tempobill.store.subscriptions import accounts, backlog, checkouts, inbox, top_ups
from tempobill.store.trail import events
from tempobill.store.usage.unbilled import load_position


class Syncing(Activities):
    @activity.defn
    async def read_stripe(self, order: SyncOrder) -> Standing:
        ticket, known, actor = await self._begin(order)
        began_at, stripe, customer_id = self._clock(), self._services.gateway, known.account.customer_id
        snapshot, trouble = None, None
        is_needed = not order.only_if_needed or known.notices or known.is_due
        try:
            if stripe and customer_id and is_needed:
                snapshot = await read_snapshot(stripe, customer_id, known, thorough=order.thorough)
        except StripeFailed as refusal:
            trouble = f"{refusal.message} Then release the account."

        async with self._database.transaction() as connection:
            account, now = await accounts.lock(connection, order.account_id), self._clock()
            if await accounts.sync_ticket(connection, account.id) != ticket:
                raise DependencyTimeout("A later read of Stripe has overtaken this one.")
            await inbox.mark_handled(connection, known.notices)
            entitlement = Entitlement(account, trouble=trouble)
            if snapshot:
                entitlement = await self._apply(connection, replace(account, synced_at=began_at), snapshot, now)
            if trouble := entitlement.trouble:
                return await park(self._services, connection, account.id, trouble, now)
            duplicates = [subscription.id for subscription in entitlement.duplicates]
            return await review(
                self._services, connection, entitlement.account, now, actor=actor, duplicates=duplicates
            )

    @activity.defn
    async def park_account(self, order: ParkOrder) -> Standing:
        async with self._database.transaction() as connection:
            return await park(self._services, connection, order.account_id, order.reason, self._clock())

    async def _begin(self, order: SyncOrder) -> tuple[int, Known, str]:
        async with self._database.connection() as connection:
            ticket = await accounts.take_sync_ticket(connection, order.account_id)
            known = Known(
                account=await accounts.get(connection, order.account_id),
                book=await self._services.price_books.current(connection),
                notices=await inbox.unhandled(connection, order.account_id),
                checkouts=await checkouts.of_account(connection, order.account_id),
                oldest_unsettled_invoice=await invoices.oldest_that_can_change(connection, order.account_id),
                top_up=await top_ups.in_flight(connection, order.account_id),
                is_due=await backlog.is_due(connection, order.account_id, self._clock()),
            )
            actor = (await operations.get(connection, order.operation_id)).actor if order.operation_id else SYSTEM
        return ticket, known, actor

    async def _apply(self, connection: Connection, account: Account, snapshot: Snapshot, now: datetime) -> Entitlement:
        book = await self._services.price_books.current(connection)
        await _record_payments(connection, account.id, snapshot, book, now)
        paid_in = (checkout.currency for checkout in snapshot.checkouts if checkout.state == "paid")
        account = replace(account, currency=account.currency or next(paid_in, None))
        all_invoices = await invoices.of_account(connection, account.id)
        entitlement = follow_stripe(account, snapshot.subscriptions, all_invoices, book, now)
        if snapshot.customer_is_deleted:
            entitlement = Entitlement(await _lose_customer(connection, entitlement.account, snapshot, book, now))
        await accounts.save_billing_state(connection, entitlement.account)
        if account.parked_reason and not entitlement.account.parked_reason:
            await events.record(connection, account.id, [Happening("account.released", {})], now)
        return entitlement


async def _record_payments(
    connection: Connection, account_id: str, snapshot: Snapshot, book: PriceBook, now: datetime
) -> None:
    reversals = await _save_invoices(connection, account_id, snapshot)
    await invoices.forget_deleted_drafts(connection, account_id, snapshot.invoices)
    happenings = [
        *announce_payments(snapshot.invoices),
        *(happening for payment in reversals for happening in announce_reversals(payment)),
        *await fulfil_checkouts(connection, account_id, snapshot, now),
        *await follow_reversals(connection, account_id, snapshot, book.catalog),
    ]
    for happening in await events.record(connection, account_id, happenings, now):
        if happening.type == "payment.failed":
            log.warning("payment_failed", account_id=account_id, **happening.data)
        elif happening.type == "invoice.finalization_failed":
            log.error("invoice_finalization_failed", account_id=account_id, **happening.data)


async def _save_invoices(connection: Connection, account_id: str, snapshot: Snapshot) -> list[Payment]:
    """Returns the reversals that are ours: another application may bill the same customer."""
    if snapshot.reversals is None:
        charged_back = await invoices.charged_back(connection, account_id)
        await invoices.save(connection, account_id, with_chargebacks(snapshot.invoices, charged_back))
        return []
    known = {
        invoice.id: invoice for invoice in (*await invoices.of_account(connection, account_id), *snapshot.invoices)
    }
    lost = {payment.invoice_id for payment in snapshot.reversals if payment.is_charged_back}
    await invoices.save(connection, account_id, with_chargebacks(known.values(), lost))
    return [payment for payment in snapshot.reversals if payment.invoice_id in known]


async def _lose_customer(
    connection: Connection, account: Account, snapshot: Snapshot, book: PriceBook, now: datetime
) -> Account:
    """A deleted customer cannot be invoiced, so what it still owes is written off, and said so."""
    position = await load_position(connection, account, book, now)
    unbilled = sum(position.gap_cents(owed) for owed in position.overage if position.is_unsettled(owed))
    data = {"customer_id": account.customer_id, "written_off_cents": unbilled}
    await events.record(connection, account.id, [Happening("customer.deleted", data)], now)
    await checkouts.abandon_unsettled(connection, account.id)
    await follow_deleted_customer(connection, account.id, now)
    log.warning("customer_deleted", account_id=account.id, **data)
    written_off = (*account.written_off, *(subscription.id for subscription in snapshot.subscriptions))
    return replace(account, customer_id=None, written_off=written_off)
