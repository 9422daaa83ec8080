"""Packs: units bought once, drawn after the allowance."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal

from tempobill.billing.catalog.plans import Catalog, Pack
from tempobill.billing.invoices.refunds_and_disputes import Payment
from tempobill.billing.money import EXACT, ZERO
from tempobill.billing.windows import END_OF_TIME, add_months

SIGNUP = "signup/"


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
        # An account's first event may be stamped a little before the write that creates the account.
        has_begun = self.purchased_at <= moment or self.pack_id.startswith(SIGNUP)
        return has_begun and moment < (self.expires_at or END_OF_TIME)


def expiry_of(pack: Pack, purchased_at: datetime) -> datetime | None:
    if pack.expires_after_days:
        return purchased_at + timedelta(days=pack.expires_after_days)
    return add_months(purchased_at, pack.expires_after_months) if pack.expires_after_months else None


def signup_grants(catalog: Catalog, account_id: str, now: datetime) -> list[Grant]:
    """What an account is given with its first write, in the order they are drawn. They have no ids yet."""
    grants = [
        Grant(0, f"{SIGNUP}{pack.key}/{account_id}", pack.key, meter, units, ZERO, ZERO, now, expiry_of(pack, now))
        for pack in catalog.signup_packs
        for meter, units in pack.grants.items()
    ]
    return sorted(grants, key=lambda grant: grant.expires_at or END_OF_TIME)


def units_to_revoke(grant: Grant, payment: Payment, decimals: int) -> Decimal:
    """In all, not in addition, so that hearing of a refund twice takes it back once."""
    if not payment.paid_cents:
        return Decimal(0)
    share = EXACT.divide(grant.added * payment.reversed_cents, payment.paid_cents)
    rounded = share.quantize(Decimal(1).scaleb(-decimals), ROUND_HALF_UP, EXACT)
    return min(rounded, grant.added - grant.used)
