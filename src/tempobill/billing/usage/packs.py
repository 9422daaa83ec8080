"""Packs: units bought once, drawn after the allowance."""

from dataclasses import dataclass
from datetime import datetime
from decimal import ROUND_HALF_UP, Decimal

from tempobill.billing.catalog.plans import Pack
from tempobill.billing.invoices.refunds_and_disputes import Payment
from tempobill.billing.money import EXACT
from tempobill.billing.windows import END_OF_TIME, add_months


@dataclass(slots=True)
class Grant:
    """One pack's units of one meter."""

    id: int
    pack_id: str
    pack_type: str
    meter: str
    added: Decimal
    used: Decimal
    revoked: Decimal
    purchased_at: datetime
    expires_at: datetime | None

    @property
    def remaining(self) -> Decimal:
        return self.added - self.used - self.revoked

    def is_valid_at(self, moment: datetime) -> bool:
        return self.purchased_at <= moment < (self.expires_at or END_OF_TIME)


def expiry_of(pack: Pack, purchased_at: datetime) -> datetime | None:
    return add_months(purchased_at, pack.expires_after_months) if pack.expires_after_months else None


def units_to_revoke(grant: Grant, payment: Payment, decimals: int) -> Decimal:
    """In all, not in addition, so that hearing of a refund twice takes it back once."""
    if not payment.paid_cents:
        return Decimal(0)
    share = EXACT.divide(grant.added * payment.reversed_cents, payment.paid_cents)
    rounded = share.quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP, EXACT)
    return min(rounded, grant.added - grant.used)
