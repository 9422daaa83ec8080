"""What one run of the check has made in Stripe, and how to clear each thing away."""

import secrets
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime
from decimal import Decimal

from tempobill.billing.catalog.file import parse_catalog
from tempobill.billing.catalog.price_book import Offer, PriceBook
from tempobill.billing.catalog.revisions import revise
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.payments.gateway import Gateway
from tempobill.payments.rehearsal import Rehearsal
from tempobill.runtime.ids import new_id

SMALL = Offer(plan="small", version=1, interval="monthly")
SMALL_YEARLY = Offer(plan="small", version=1, interval="yearly")
LARGE = Offer(plan="large", version=1, interval="monthly")
METER = "calls"
PACK = "boost"
SEAT = "seat"

# None of its keys reaches Stripe: every object there is named after the run.
_CATALOG = b"""
currency = "usd"
default_plan = "free"
overage_billing = "meter"
promotion_codes = true
meters.calls = { name = "Calls", resets = "monthly" }
packs.boost = { name = "Boost", price = "9.00", grants = { calls = 100 } }

[plans.free]
name = "Free"
included = { calls = 10 }

[plans.small]
name = "Small"
price = { monthly = "100.00", yearly = "1000.00" }
included = { calls = 100 }
overage = { calls = "0.005" }
addons.seat.price = { monthly = "10.00", yearly = "100.00" }

[plans.large]
name = "Large"
price = { monthly = "300.00" }
included = { calls = 1000 }
addons.seat.price = { monthly = "20.00" }
"""


class Stage:
    def __init__(self, gateway: Gateway, rehearsal: Rehearsal) -> None:
        self.gateway = gateway
        self.rehearsal = rehearsal
        self.name = new_id("tempobill_check")
        self.book = revise(None, parse_catalog(_CATALOG, "the check's catalogue"))
        # The gateway names its coupons by percentage alone, so each run has an unusual one of its own.
        self.percent_off = Decimal(1001 + 2 * secrets.randbelow(2000)) / 100
        self.began = datetime.now(UTC)
        self.customer_id = ""
        self.card_id = ""
        self.coupon_id: str | None = None
        self.subscription_id = ""
        self.payment_id = ""
        # By what each clears, oldest first.
        self.clearings: dict[str, Callable[[], Awaitable[None]]] = {}

    def clear_later(self, what: str, clear: Callable[[str], Awaitable[None]], object_id: str) -> None:
        """Called before the thing is made, since a call that times out may still make it."""
        self.clearings[f"{what} {object_id}"] = lambda: clear(object_id)

    def update_version(self, plan: str, **changes: object) -> None:
        versions = [each.model_copy(update=changes) if each.plan == plan else each for each in self.book.versions]
        # Built anew, because a copy would keep the book's cached index of versions.
        self.book = PriceBook(catalog=self.book.catalog, versions=tuple(versions), pack_prices=self.book.pack_prices)

    async def subscribe(self, offer: Offer, *, discounted: bool = False, trial_days: int = 0) -> Subscription:
        """Each step that changes a subscription has its own, so that one failure does not cause the next."""
        self.clear_later("Unpaid invoices of", self.rehearsal.drop_unpaid_invoices, self.customer_id)
        metered: dict[str, int | None] = dict.fromkeys(self.book.metered_price_ids(offer))
        items = {self.book.price_id(offer): 1, **self.book.addon_quantities(offer), **metered}
        coupon_id = self.coupon_id if discounted else None
        made = await self.rehearsal.subscribe(self.customer_id, self.card_id, items, coupon_id, trial_days)
        return await self.gateway.subscriptions.read(made)

    async def newest_invoice(self, subscription_id: str) -> Invoice:
        invoices = await self.gateway.invoices.of_customer(self.customer_id, since=self.began)
        return [invoice for invoice in invoices if invoice.subscription_id == subscription_id][-1]
