"""What a window's overage is discounted and taxed by, whichever invoice it goes on."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import NamedTuple

from tempobill.billing.value import Value

# Longer than a late event can be.
_REMEMBERED_FOR = timedelta(days=40)


class Discount(Value):
    id: str
    coupon_id: str
    starts_at: datetime
    ends_at: datetime | None = None
    percent_off: Decimal | None = None
    cents_off: int | None = None
    is_once: bool = False

    def is_in_force_at(self, moment: datetime) -> bool:
        return not self.is_once and self.starts_at <= moment and (self.ends_at is None or moment < self.ends_at)


class LineTerms(NamedTuple):
    """Beyond those of the whole invoice."""

    percents_off: Sequence[Decimal] = ()
    tax_rate_ids: Sequence[str] = ()


class InvoiceTerms(NamedTuple):
    """What the subscription's invoice has, and an invoice of its own must be given."""

    # A percentage, or the cents that are left of a fixed amount, in the order they apply.
    discounts: Sequence[Decimal | int]
    tax_rate_ids: Sequence[str]
    automatic_tax: bool
    payment_method_id: str | None
    # None when the customer is charged automatically.
    days_until_due: int | None

    def after_giving(self, cents: int, *, is_credit: bool) -> "InvoiceTerms":
        """With fixed amounts used up by overage that is already billed. A credit takes only percentages."""
        left = (off if isinstance(off, Decimal) else 0 if is_credit else off - cents for off in self.discounts)
        return self._replace(discounts=[off for off in left if off > 0])


def remembered(before: Sequence[Discount], present: Sequence[Discount], now: datetime) -> tuple[Discount, ...]:
    """Stripe forgets a discount when it ends, but late usage may yet be billed for a window that had it."""
    gone = (discount for discount in before if discount.id not in {kept.id for kept in present})
    ended = (discount.model_copy(update={"ends_at": min(discount.ends_at or now, now)}) for discount in gone)
    return *(d for d in ended if d.ends_at and d.ends_at > now - _REMEMBERED_FOR), *present
