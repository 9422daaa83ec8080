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
from tempobill.billing.subscriptions.addons import InUse, item_changes
from tempobill.billing.subscriptions.entitlements import (
    has_stale_metered_prices,
    is_ours,
    offer_of,
    wanted_metered_prices,
)
from tempobill.billing.subscriptions.futures import Future
from tempobill.billing.subscriptions.plan_changes import (
    Downgrade,
    decide_change,
    decide_migration,
)
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.trail.event_types import Happening
from tempobill.runtime.logs import log
from tempobill.store import operations
from tempobill.store.subscriptions import seat_changes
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
        if request.only_by_checkout and (live := account.subscription_at(now)) and not live.awaits_card:
            raise AlreadySubscribed
        asked = request.proration_date, request.purchase, await self._held(account.id)
        return Decided(change=decide_change(account, request.offer, book, now, *asked))

    @activity.defn
    async def decide_migration(self, request: Request) -> Downgrade | None:
        account, book = await self._load(request.account_id)
        return decide_migration(account, book, self._clock(), await self._held(account.id))

    @activity.defn
    async def upgrade(self, order: UpgradeOrder) -> Outcome:
        """The future is left alone until the upgrade has been paid for, and then follows it."""
        stripe, intent, upgrade = self._services.stripe, order.operation_id, order.upgrade
        if upgrade.at_renewal:
            await self._renew_with(upgrade.at_renewal, order)
        account, subscription, book = await self._live_subscription(order)
        current, arranger = offer_of(subscription, book), self._arranger(account, book)
        changes = item_changes(subscription, current, upgrade.offer, book)
        if changes or (upgrade.changes_collection and subscription.days_until_due != upgrade.days_until_due):
            wish = arranging.keeping_up(subscription, account.arrangement, book)
            if subscription.cancel_at == subscription.period_end:
                # Only the flag can be cleared by a pending update, that is, only if the upgrade is paid for.
                await stripe.schedules.set_future(f"{intent}/flag", subscription.id, subscription.future, book)
            await arranger.remember(subscription, wish)
            # Or Stripe would put their usage on the upgrade's invoice, and lose it if that is never paid.
            reused = {change.item_id for change in changes}
            emptied = [item for item in subscription.emptied_items if item.id not in reused]
            await stripe.subscriptions.set_metered_prices(intent, subscription, [], emptied)
            await stripe.subscriptions.upgrade(intent, subscription, upgrade, changes)
        charged = await stripe.subscriptions.last_charge(subscription.id)
        await self.keep_arrangement(order)
        if charged.invoice_url:
            async with self._database.connection() as connection:
                await operations.set_url(connection, intent, self._services.vault.seal(charged.invoice_url))
        return Outcome(kind=_UPGRADE_OUTCOMES[charged.state])

    @activity.defn
    async def schedule_change(self, order: DowngradeOrder) -> None:
        if order.downgrade.quantities:
            return await self._renew_with(order.downgrade.quantities, order)
        account, subscription, book = await self._live_subscription(order)
        offer = order.downgrade.offer
        if subscription.base_item.price_id != book.price_id(offer):
            wish = arranging.moving_to(offer, subscription, account.arrangement, book)
            await self._arranger(account, book).arrange(order.operation_id, subscription, wish)
        return None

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
                has_seats_pending = found.seat_mark is not None and not found.metered_items
                await stripe.subscriptions.cancel_now(found.id, invoices_pending=has_seats_pending)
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
        if arranging.needs_arranging(subscription, account.arrangement, book):
            wish = arranging.keeping_up(subscription, account.arrangement, book)
            await self._arranger(account, book).arrange(step_id(), subscription, wish)

    @activity.defn
    async def swap_metered_prices(self, account: AccountRef) -> None:
        _, subscription, book = await self._subscription(account)
        if has_stale_metered_prices(subscription, book):
            wanted = wanted_metered_prices(subscription, book)
            await self._services.stripe.subscriptions.set_metered_prices(
                step_id(), subscription, wanted, subscription.emptied_items
            )

    @activity.defn
    async def refund_duplicate(self, duplicate: DuplicateRef) -> None:
        """The refund comes first: while the duplicate is live, any later read of Stripe finds it again."""
        subscriptions = self._services.stripe.subscriptions
        data = {"subscription_id": duplicate.subscription_id}
        if (await subscriptions.read(duplicate.subscription_id)).awaits_card:
            # A trial without a card, which a Checkout has replaced. It has taken nothing.
            return await subscriptions.cancel_now(duplicate.subscription_id)
        refunded = {"refunded_cents": await subscriptions.refund(duplicate.subscription_id)}
        await subscriptions.cancel_now(duplicate.subscription_id)
        happening = Happening("subscription.duplicate_refunded", {**data, **refunded}, duplicate.subscription_id)
        async with self._database.connection() as connection:
            await events.record(connection, duplicate.account_id, [happening], self._clock())
        log.warning("duplicate_subscription_refunded", **happening.data)
        return None

    async def _renew_with(self, quantities: dict[str, int], request: Request) -> None:
        account, subscription, book = await self._live_subscription(request)
        wish = arranging.renewing_with(quantities, subscription, account.arrangement, book)
        await self._arranger(account, book).arrange(f"{request.operation_id}/add-ons", subscription, wish)

    def _arranger(self, account: Account, book: PriceBook) -> Arranger:
        return Arranger(self._services, account, book)

    async def _held(self, account_id: str) -> InUse:
        async with self._database.connection() as connection:
            return await seat_changes.held(connection, account_id)

    async def _live_subscription(self, reference: AccountRef) -> tuple[Account, Subscription, PriceBook]:
        account, subscription, book = await self._subscription(reference)
        if not subscription.is_live:
            raise NoActiveSubscription
        return account, subscription, book
