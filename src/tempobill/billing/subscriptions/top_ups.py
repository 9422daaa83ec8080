"""Auto top-up: a standing order to buy a pack with the saved card whenever its meter runs low."""

from datetime import datetime, timedelta
from decimal import Decimal
from typing import Literal, Self

from tempobill.billing.catalog.plans import Catalog, Pack
from tempobill.billing.problems import InvalidRequest
from tempobill.billing.value import Value
from tempobill.billing.windows import add_months

# After the first failure in a row, and after the second. The third stops it.
_RETRY_AFTER = (timedelta(minutes=10), timedelta(hours=1))
TIME_TO_AUTHENTICATE = timedelta(days=1)

StopReason = Literal["turned_off", "payment_failures", "disputed", "pack_changed", "customer_deleted"]
# Where a top-up's invoice stands in Stripe.
PaymentState = Literal["unattempted", "needs_authentication", "processing", "declined", "paid", "void"]


class AutoTopUp(Value):
    pack: str
    quantity: int
    meter: str
    below: Decimal
    monthly_cap_cents: int | None
    currency: str
    # What one top-up cost when the customer agreed to it.
    agreed_cents: int
    # Set by usage that finds the meter low. A refund or an expiry alone never leads to a charge.
    is_wanted: bool = True
    failures: int = 0
    retry_at: datetime | None = None
    stopped: StopReason | None = None

    @property
    def is_watching(self) -> bool:
        return not (self.stopped or self.is_wanted)

    def is_low(self, left: Decimal | None) -> bool:
        return left is not None and left < self.below

    def pack_in(self, catalog: Catalog) -> Pack | None:
        """What a top-up buys today. None if that is no longer what the customer agreed to."""
        pack = catalog.packs.get(self.pack)
        if pack is None or pack.given or self.meter not in pack.grants or self.currency not in catalog.all_currencies:
            return None
        sold = pack.as_sold(self.quantity, self.currency)
        return sold if pack.least <= self.quantity <= pack.most and sold.price_cents <= self.agreed_cents else None

    def has_room_for(self, cents: int, spent_cents: int) -> bool:
        return self.monthly_cap_cents is None or spent_cents + cents <= self.monthly_cap_cents

    def changed(self, **changes: object) -> Self:
        return self.model_copy(update=changes)

    def after_failure(self, now: datetime) -> Self:
        if self.failures >= len(_RETRY_AFTER):
            return self.changed(failures=self.failures + 1, retry_at=None, stopped=self.stopped or "payment_failures")
        return self.changed(failures=self.failures + 1, retry_at=now + _RETRY_AFTER[self.failures])


class TopUp(Value):
    """One attempt. It is stored before Stripe hears of it, and its id marks its invoice."""

    id: str
    account_id: str
    customer_id: str
    # As sold: the whole quantity, at what it costs together.
    pack: Pack
    quantity: int
    price_id: str
    currency: str
    started_at: datetime
    state: Literal["charging", "needs_authentication", "processing", "paid", "failed"] = "charging"
    invoice_id: str | None = None

    @property
    def details(self) -> dict[str, object]:
        """For the events about it."""
        return {
            "pack_type": self.pack.key,
            "quantity": self.quantity,
            "amount_cents": self.pack.price_cents,
            "currency": self.currency,
            "invoice_id": self.invoice_id,
        }


class TopUpPayment(Value):
    state: PaymentState
    invoice_id: str | None = None
    payment_id: str | None = None
    # Stripe's code for a failure, or one of ours.
    reason: str | None = None


def standing_order(
    pack: Pack, quantity: int | None, meter: str | None, below: Decimal, cap_cents: int | None, currency: str
) -> AutoTopUp:
    quantity, meter = pack.checked_quantity(quantity), meter or next(iter(pack.grants))
    sold = pack.as_sold(quantity, currency)
    if meter not in sold.grants:
        raise InvalidRequest.at("meter", f"must be one that the pack grants: {', '.join(sold.grants)}")
    if below <= 0:
        raise InvalidRequest.at("below", "must be more than 0")
    if cap_cents is not None and cap_cents < sold.price_cents:
        raise InvalidRequest.at("monthly_cap_cents", f"must be at least {sold.price_cents}, the price of one top-up")
    if cap_cents is None and below > sold.grants[meter]:
        raise InvalidRequest.at("monthly_cap_cents", "is required when it can take several top-ups to reach `below`")
    return AutoTopUp(
        pack=pack.key,
        quantity=quantity,
        meter=meter,
        below=below,
        monthly_cap_cents=cap_cents,
        currency=currency,
        agreed_cents=sold.price_cents,
    )


def cap_month(now: datetime) -> tuple[datetime, datetime]:
    """The calendar month, and not the account's window, which a change of plan can start afresh."""
    start = now.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
    return start, add_months(start, 1)
