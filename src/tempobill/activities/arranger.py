"""Makes a subscription's future in Stripe what a command wishes, or leaves it as it was."""

from contextlib import suppress
from dataclasses import dataclass

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.problems import StripeFailed
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.arranging import Wish
from tempobill.billing.subscriptions.futures import Arrangement
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.services import Services
from tempobill.store.subscriptions import accounts


@dataclass(frozen=True)
class Arranger:
    services: Services
    account: Account
    book: PriceBook

    async def arrange(self, intent: str, subscription: Subscription, wish: Wish) -> None:
        """It takes several calls, so the wish is stored first: a retry must not work it out from half a change."""
        stripe, last, before = self.services.stripe, self.account.arrangement, subscription.future
        if last and last.intent == intent:
            wish, before = Wish(last.wanted, last.set_aside), last.future
        else:
            await self.remember(subscription, wish, intent)
        if wish.future != subscription.future:
            try:
                await stripe.schedules.set_future(intent, subscription.id, wish.future, self.book)
            except StripeFailed:
                with suppress(StripeFailed):
                    await stripe.schedules.set_future(f"{intent}/undo", subscription.id, before, self.book)
                    await self._save(last)
                raise
            subscription = await stripe.subscriptions.read(subscription.id)
        await self.remember(subscription, wish, intent)

    async def remember(self, subscription: Subscription, wish: Wish, intent: str = "") -> None:
        await self._save(
            Arrangement(
                subscription_id=subscription.id,
                present=subscription.present,
                future=subscription.future,
                set_aside=wish.set_aside,
                period_end=subscription.period_end,
                intent=intent,
                wanted=wish.future,
            )
        )

    async def _save(self, arrangement: Arrangement | None) -> None:
        async with self.services.database.connection() as connection:
            await accounts.set_arrangement(connection, self.account.id, arrangement)
