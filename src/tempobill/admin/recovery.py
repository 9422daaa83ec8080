"""Brings a database that has been restored from a backup up to date with Stripe. It moves no money."""

from collections.abc import AsyncIterator
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial

from temporalio.service import RPCError, RPCStatusCode

from tempobill.activities.messages import SyncOrder
from tempobill.activities.pack_fulfilment import fulfil_checkouts
from tempobill.activities.stripe_snapshot import Snapshot
from tempobill.activities.syncing import Syncing
from tempobill.activities.waking import RPC_TIMEOUT, wake, workflow_id
from tempobill.admin.asking import a_few_at_a_time
from tempobill.admin.audit import prepare_repair
from tempobill.billing.catalog.plans import Pack
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.money import show_money
from tempobill.billing.problems import Problem
from tempobill.billing.subscriptions.account import Account, is_valid_account_id
from tempobill.billing.subscriptions.entitlements import is_ours
from tempobill.billing.subscriptions.lost_terms import with_lost_terms
from tempobill.billing.subscriptions.top_ups import TopUp
from tempobill.billing.usage.lost_usage import STRIPE_IS_AHEAD
from tempobill.payments.sales import Sale
from tempobill.services import Services
from tempobill.store import recoveries
from tempobill.store.database import Connection
from tempobill.store.subscriptions import accounts, checkouts, top_ups
from tempobill.store.trail import events
from tempobill.store.usage.unbilled import load_position

UNKNOWABLE = (
    "Usage since the backup is lost, with the allowance, packs and seats that it drew. Send it again if you have it.",
    "API keys revoked since work again, and those made since do not. Check `tempobill keys list`.",
    "Plans assigned without payment, contracts, imports, spend caps, limits, auto top-ups, provider keys and contact "
    "details are as they were in the backup.",
    "So is the catalogue. If it has changed, apply it and run this again.",
    "Events may reach your product a second time, with new ids. Links to the billing page have been revoked.",
)


@dataclass
class Recovered:
    account_id: str
    found: list[str] = field(default_factory=list)
    # What an operator must put right, before running the recovery again.
    troubles: list[str] = field(default_factory=list)


async def recover(services: Services) -> AsyncIterator[Recovered]:
    """It can be run again at any time. No worker is needed, and none should have run since the restore."""
    async with services.database.transaction() as connection:
        await recoveries.begin(connection)
        known = await accounts.ids_with_workflows(connection)
    await prepare_repair(services)
    in_stripe = {} if services.settings.self_hosted else await services.stripe.sales.customers()
    account_ids = sorted({*known, *filter(is_valid_account_id, in_stripe)})
    async for recovered in a_few_at_a_time(partial(_recover_account, services, in_stripe), account_ids):
        yield recovered


async def _recover_account(services: Services, in_stripe: dict[str, str], account_id: str) -> Recovered:
    report = Recovered(account_id)
    try:
        await _end_workflow(services, account_id)
        account = await _prepare(services, account_id, in_stripe.get(account_id), report)
        if account.customer_id and services.gateway:
            await _put_back_purchases(services, account, report)
        standing = await Syncing(services).read_stripe(SyncOrder(account_id=account_id, thorough=True))
        await _note_what_stands(services, account_id, report)
        await wake(services, account_id)
    except (Problem, RPCError) as fault:
        report.troubles.append(str(fault))
    else:
        report.troubles += [f"It is parked: {standing.parked_reason}"] if standing.parked_reason else []
    return report


async def _end_workflow(services: Services, account_id: str) -> None:
    """It may be in the middle of something that the database has never heard of."""
    try:
        handle = services.temporal.get_workflow_handle(workflow_id(account_id))
        await handle.terminate(reason="The database has been restored.", rpc_timeout=RPC_TIMEOUT)
    except RPCError as error:
        if error.status != RPCStatusCode.NOT_FOUND:
            raise


async def _prepare(services: Services, account_id: str, customer_id: str | None, report: Recovered) -> Account:
    async with services.database.transaction() as connection:
        account = await accounts.lock(connection, account_id)
        await accounts.let_billing_stand(connection, account_id, services.clock())
        if account.parked_reason == STRIPE_IS_AHEAD:
            await accounts.set_parked(connection, account_id, None)
        if customer_id and not account.customer_id and not await accounts.id_of_customer(connection, customer_id):
            await accounts.set_customer(connection, account_id, customer_id)
            report.found.append(f"Its Stripe customer is {customer_id}.")
        return await accounts.get(connection, account_id)


async def _put_back_purchases(services: Services, account: Account, report: Recovered) -> None:
    assert account.customer_id
    stripe, book = services.stripe, await services.price_book()
    async with services.database.connection() as connection:
        settled = {each.id for each in await checkouts.of_account(connection, account.id) if each.state == "paid"}
    sales = await stripe.sales.of_customer(account.customer_id, but_for=settled)
    sales += await stripe.sales.top_ups(account.customer_id, but_for=settled)
    subscriptions = [
        s for s in await stripe.subscriptions.of_customer(account.customer_id) if is_ours(s, account, book)
    ]
    invoices = await stripe.invoices.of_customer(account.customer_id)
    async with services.database.transaction() as connection:
        account = await accounts.lock(connection, account.id)
        timeline = with_lost_terms(account, subscriptions, invoices, book)
        had = {(term.starts_at, term.plan, term.interval) for term in account.timeline.terms}
        for term in (term for term in timeline.terms if (term.starts_at, term.plan, term.interval) not in had):
            report.found.append(f"It was on {term.offer or 'the default plan'} from {_show(term.starts_at)}.")
        paid_in = next((sale.checkout.currency for sale in sales if sale.checkout.state == "paid"), None)
        account = replace(account, timeline=timeline, currency=account.currency or paid_in)
        await accounts.save_billing_state(connection, account)
        for sale in sales:
            paid_at = _when_paid(sale, invoices) or services.clock()
            await _put_back_sale(connection, account.id, sale, paid_at, book, report)


async def _put_back_sale(
    connection: Connection, account_id: str, sale: Sale, paid_at: datetime, book: PriceBook, report: Recovered
) -> None:
    """One that is not yet paid is stored as open, and is then followed like any other."""
    stored = {each.id: each.pack for each in await checkouts.of_account(connection, account_id)}
    pack = stored.get(sale.checkout.id) or _pack_sold(sale, book)
    if sale.is_of_pack and pack is None:
        return report.troubles.append(f"{sale.checkout.id} sold a pack that the catalogue lacks.")
    checkout = sale.checkout.model_copy(update={"pack": pack})
    if pack and sale.top_up_id:
        await _put_back_top_up(connection, account_id, sale, pack, book, report)
        if checkout.state != "paid":
            return None
    await checkouts.add(connection, account_id, checkout)
    if pack and checkout.state == "paid":
        happenings = await fulfil_checkouts(connection, account_id, Snapshot([], [], [checkout]), paid_at)
        await events.record(connection, account_id, happenings, paid_at)
        report.found.append(f"It bought the {pack.key} pack on {_show(paid_at)}.")
    return None


async def _put_back_top_up(
    connection: Connection, account_id: str, sale: Sale, pack: Pack, book: PriceBook, report: Recovered
) -> None:
    """A paid one counts towards the monthly cap again. An unpaid one is waited for, and no other is begun."""
    account, is_paid = await accounts.get(connection, account_id), sale.checkout.state == "paid"
    known, currency = await top_ups.in_flight(connection, account_id), sale.checkout.currency
    assert sale.top_up_id and account.customer_id and currency
    if not is_paid and (account.auto_top_up is None or (known and known.id != sale.top_up_id)):
        report.troubles.append(
            f"Void {sale.invoice_id} in Stripe: it is for a top-up, and paying it would grant nothing."
        )
        return
    top_up = TopUp(
        id=sale.top_up_id,
        account_id=account_id,
        customer_id=account.customer_id,
        pack=pack,
        quantity=sale.quantity,
        price_id=book.pack_price_id(pack.key, currency),
        currency=currency,
        started_at=sale.checkout.expires_at,
        state="paid" if is_paid else "needs_authentication",
        invoice_id=sale.invoice_id,
    )
    await top_ups.save(connection, top_up)


def _pack_sold(sale: Sale, book: PriceBook) -> Pack | None:
    by_price = (key for key, price in book.pack_prices.items() if price.price_id == sale.price_id)
    pack = book.catalog.packs.get(sale.pack_key or next(by_price, ""))
    currency = sale.checkout.currency or book.catalog.currency
    is_sold = pack is not None and book.pack_price_key(pack.key, currency) in book.pack_prices
    return pack.as_sold(sale.quantity, currency) if pack and is_sold else None


def _when_paid(sale: Sale, invoices: list[Invoice]) -> datetime | None:
    """Stripe makes a pack's invoice when its payment succeeds."""
    return next((invoice.created_at for invoice in invoices if invoice.id == sale.invoice_id), None)


async def _note_what_stands(services: Services, account_id: str, report: Recovered) -> None:
    async with services.database.snapshot() as connection:
        account, book = await accounts.get(connection, account_id), await services.price_books.current(connection)
        position = await load_position(connection, account, book, services.clock())
    owed = {line.label: line.owed_cents for line in position.overage if not position.gap_cents(line)}
    labels = position.billed.keys() - {line.label for line in position.overage} | owed.keys()
    if excess := sum(position.billed[label] - owed.get(label, 0) for label in labels):
        amount = show_money(excess, account.currency or book.catalog.currency)
        report.found.append(f"Stripe has billed {amount} of overage beyond the ledger, which stands.")


def _show(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"
