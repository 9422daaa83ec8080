"""What operators do to subscribers: import them from Stripe, move them to a newer version, release them."""

from collections import Counter
from typing import Literal, NamedTuple

from tempobill.activities.messages import AdoptRequest, Request
from tempobill.admin.asking import ask
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.problems import AccountParked, Problem
from tempobill.billing.subscriptions.account import is_valid_account_id
from tempobill.billing.subscriptions.arranging import present_offer
from tempobill.billing.subscriptions.entitlements import NeedsOperator, offer_of
from tempobill.billing.subscriptions.plan_changes import is_renewal_spoken_for, offer_on_sale
from tempobill.payments.client import ACCOUNT
from tempobill.payments.subscriptions import Subscriber
from tempobill.services import Services
from tempobill.store.database import Connection
from tempobill.store.subscriptions import accounts
from tempobill.workflows.subscription import SubscriptionWorkflow

Verdict = Literal["to do", "done", "already done", "skipped", "failed"]


class Move(NamedTuple):
    account_id: str | None
    customer_id: str
    plan: str | None
    verdict: Verdict
    reason: str = ""


async def plan_import(services: Services, account_key: str) -> list[Move]:
    """Subscriptions with none of the catalogue's prices are another product's, and are left out."""
    book = await services.price_book()
    ours = [
        subscriber
        for subscriber in await services.stripe.subscriptions.all_live((account_key, ACCOUNT))
        if any(book.role_of(item.price_id) for item in subscriber.subscription.items)
    ]
    per_account = Counter(subscriber.account_id for subscriber in ours)
    async with services.database.connection() as connection:
        return [
            await _plan_adoption(connection, each, book, per_account[each.account_id], account_key) for each in ours
        ]


async def adopt(services: Services, move: Move) -> Move:
    assert move.account_id
    try:
        await ask(services, SubscriptionWorkflow.adopt, AdoptRequest, move.account_id, customer_id=move.customer_id)
    except Problem as problem:
        return move._replace(verdict="failed", reason=problem.message)
    return move._replace(verdict="done")


async def plan_migration(services: Services, plan: str) -> list[Move]:
    book = await services.price_book()
    plan = book.catalog.plan_named(plan).key
    async with services.database.connection() as connection:
        subscribers = await accounts.subscribers(connection)
    moves = []
    for account in subscribers:
        subscription = account.subscription
        assert subscription
        offer = present_offer(subscription, book)
        if offer is None or offer.plan != plan:
            continue
        move = Move(account.id, subscription.customer_id, f"{plan} v{offer.version}", "to do")
        if offer.is_contract:
            moves.append(move._replace(plan=plan, verdict="skipped", reason="It has a contract."))
            continue
        try:
            newest = offer_on_sale(book, plan, offer.interval, book.version_of(offer).currency)
        except Problem as problem:
            moves.append(move._replace(verdict="skipped", reason=problem.message))
            continue
        change = subscription.scheduled_change
        if offer.version == newest.version or (change and book.price_id(newest) in change.price_ids):
            move = move._replace(verdict="already done")
        elif is_renewal_spoken_for(subscription, book):
            move = move._replace(verdict="skipped", reason="It ends or changes plan at its renewal.")
        moves.append(move)
    return moves


async def migrate(services: Services, move: Move) -> Move:
    assert move.account_id
    try:
        outcome = await ask(services, SubscriptionWorkflow.migrate, Request, move.account_id)
    except Problem as problem:
        return move._replace(verdict="failed", reason=problem.message)
    return move._replace(verdict="done" if outcome.kind == "scheduled" else "skipped")


async def release_account(services: Services, account_id: str) -> None:
    async with services.database.connection() as connection:
        await accounts.require(connection, account_id)
    await ask(services, SubscriptionWorkflow.release, Request, account_id)
    async with services.database.connection() as connection:
        if reason := (await accounts.get(connection, account_id)).parked_reason:
            raise AccountParked(f"It was parked again: {reason}")


async def release_all(services: Services) -> None:
    async with services.database.connection() as connection:
        account_ids = await accounts.parked_ids(connection)
    still_parked = []
    for account_id in account_ids:
        try:
            await release_account(services, account_id)
        except AccountParked as parked:
            still_parked.append(f"{account_id}: {parked.message}")
    if still_parked:
        raise AccountParked("\n".join(still_parked))


async def _plan_adoption(
    connection: Connection, subscriber: Subscriber, book: PriceBook, subscriptions_of_account: int, account_key: str
) -> Move:
    subscription, account_id = subscriber
    refused = Move(account_id, subscription.customer_id, None, "failed")
    if account_id is None or not is_valid_account_id(account_id):
        return refused._replace(reason=f"The customer's metadata has no valid account id under `{account_key}`.")
    try:
        refused = refused._replace(plan=offer_of(subscription, book).plan)
    except NeedsOperator as reason:
        return refused._replace(reason=str(reason))
    account = await accounts.get(connection, account_id)
    if account.subscription and account.subscription.id == subscription.id:
        return refused._replace(verdict="already done")
    if subscriptions_of_account > 1:
        # Adopting them would only park the account.
        return refused._replace(reason="The account has several live subscriptions. Cancel all but one in Stripe.")
    if account.customer_id not in (None, subscription.customer_id):
        return refused._replace(reason=f"The account already has the Stripe customer {account.customer_id}.")
    return refused._replace(verdict="to do")
