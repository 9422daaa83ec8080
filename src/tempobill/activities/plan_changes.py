"""Changes to a live subscription. Each re-reads it first, and does only what is still undone."""

from temporalio import activity

from tempobill.activities.arranger import Arranger
from tempobill.activities.base import Activities, step_id
from tempobill.activities.messages import (
    AccountRef,
    Decided,
    DowngradeOrder,
    DuplicateRef,
    Outcome,
    OutcomeKind,
    PlanRequest,
    Request,
    UpgradeOrder,
)
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.problems import AlreadySubscribed, NoActiveSubscription
from tempobill.billing.subscriptions import arranging
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.entitlements import has_stale_metered_prices, is_ours, wanted_metered_prices
from tempobill.billing.subscriptions.futures import Future
from tempobill.billing.subscriptions.plan_changes import (
    Downgrade,
    decide_change,
    decide_migration,
    require_subscription,
)
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.trail.event_types import Happening
from tempobill.runtime.logs import log
from tempobill.store import operations
from tempobill.store.trail import events

_UPGRADE_OUTCOMES: dict[str, OutcomeKind] = {
    "settled": "upgraded",
    "processing": "processing",
    "failed": "payment_required",
}


class PlanChanges(Activities):
    @activity.defn
    async def decide_change(self, request: PlanRequest) -> Decided:
        account, book = await self._load(request.account_id)
        now = self._clock()
        if request.only_by_checkout and account.subscription_at(now):
            raise AlreadySubscribed
        return Decided(change=decide_change(account, request.offer, book, now, request.proration_date))

    @activity.defn
    async def decide_migration(self, request: Request) -> Downgrade | None:
        account, book = await self._load(request.account_id)
        return decide_migration(account, book, self._clock())

    @activity.defn
    async def upgrade(self, order: UpgradeOrder) -> Outcome:
        """The future is left alone until the upgrade has been paid for, and then follows it."""
        account, subscription, book = await self._live_subscription(order)
        stripe, intent, upgrade = self._services.stripe, order.operation_id, order.upgrade
        price_id, arranger = book.price_id(upgrade.offer), self._arranger(account, book)
        if subscription.base_item.price_id != price_id:
            wish = arranging.keeping_up(subscription, account.arrangement)
            if subscription.cancel_at == subscription.period_end:
                # Only the flag can be cleared by a pending update, that is, only if the upgrade is paid for.
                await stripe.schedules.set_future(f"{intent}/flag", subscription.id, subscription.future, book)
            await arranger.remember(subscription, wish)
            # Or Stripe would put their usage on the upgrade's invoice, and lose it if that is never paid.
            await stripe.subscriptions.set_metered_prices(intent, subscription, [])
            await stripe.subscriptions.upgrade(intent, subscription, upgrade, price_id)
        charged = await stripe.subscriptions.last_charge(subscription.id)
        await self.keep_arrangement(order)
        if charged.invoice_url:
            async with self._database.connection() as connection:
                await operations.set_url(connection, intent, self._services.vault.seal(charged.invoice_url))
        return Outcome(kind=_UPGRADE_OUTCOMES[charged.state])

    @activity.defn
    async def schedule_change(self, order: DowngradeOrder) -> None:
        account, subscription, book = await self._live_subscription(order)
        offer = order.downgrade.offer
        if subscription.base_item.price_id != book.price_id(offer):
            wish = arranging.moving_to(offer, subscription, account.arrangement, book)
            await self._arranger(account, book).arrange(order.operation_id, subscription, wish)

    @activity.defn
    async def cancel(self, request: Request) -> None:
        """Leaving always works: for a parked account too, and however many subscriptions it has."""
        account, book = await self._load(request.account_id)
        known, stripe = account.subscription_at(account.synced_at or self._clock()), self._services.stripe
        if known is None:
            raise NoActiveSubscription
        for found in await stripe.subscriptions.of_customer(known.customer_id):
            intent = f"{request.operation_id}/{found.id}"
            if found.id == known.id and found.is_live:
                found = found.with_payments_of(known)
            elif not (found.keeps_the_plan and is_ours(found, account, book)):
                continue
            if not found.is_paid_up:
                await stripe.subscriptions.cancel_now(found.id)
            elif found.future.ends_by(found.period_end):
                continue
            elif found.id == known.id:
                wish = arranging.cancelling(found, account.arrangement, book)
                await self._arranger(account, book).arrange(intent, found, wish)
            else:
                await stripe.schedules.set_future(intent, found.id, Future(ends_at=found.period_end), book)

    @activity.defn
    async def resume(self, request: Request) -> None:
        account, subscription, book = await self._live_subscription(request)
        wish = arranging.resuming(subscription, account.arrangement, book)
        await self._arranger(account, book).arrange(request.operation_id, subscription, wish)

    @activity.defn
    async def keep_arrangement(self, reference: AccountRef) -> None:
        account, subscription, book = await self._subscription(reference)
        if arranging.needs_arranging(subscription, account.arrangement):
            wish = arranging.keeping_up(subscription, account.arrangement)
            await self._arranger(account, book).arrange(step_id(), subscription, wish)

    @activity.defn
    async def swap_metered_prices(self, account: AccountRef) -> None:
        _, subscription, book = await self._subscription(account)
        if has_stale_metered_prices(subscription, book):
            wanted = wanted_metered_prices(subscription, book)
            await self._services.stripe.subscriptions.set_metered_prices(step_id(), subscription, wanted)

    @activity.defn
    async def refund_duplicate(self, duplicate: DuplicateRef) -> None:
        """The refund comes first: while the duplicate is live, any later read of Stripe finds it again."""
        subscriptions = self._services.stripe.subscriptions
        data = {"subscription_id": duplicate.subscription_id}
        refunded = {"refunded_cents": await subscriptions.refund(duplicate.subscription_id)}
        await subscriptions.cancel_now(duplicate.subscription_id)
        happening = Happening("subscription.duplicate_refunded", {**data, **refunded}, duplicate.subscription_id)
        async with self._database.connection() as connection:
            await events.record(connection, duplicate.account_id, [happening], self._clock())
        log.warning("duplicate_subscription_refunded", **happening.data)

    def _arranger(self, account: Account, book: PriceBook) -> Arranger:
        return Arranger(self._services, account, book)

    async def _subscription(self, reference: AccountRef) -> tuple[Account, Subscription, PriceBook]:
        account, book = await self._load(reference.account_id)
        known = require_subscription(account, account.synced_at or self._clock())
        present = await self._services.stripe.subscriptions.read(known.id)
        return account, present.with_payments_of(known), book

    async def _live_subscription(self, reference: AccountRef) -> tuple[Account, Subscription, PriceBook]:
        account, subscription, book = await self._subscription(reference)
        if not subscription.is_live:
            raise NoActiveSubscription
        return account, subscription, book
