"""What use beyond the allowance costs."""

from decimal import Decimal
from typing import Any

from pydantic import SerializerFunctionWrapHandler, model_serializer, model_validator

from tempobill.billing.money import EXACT
from tempobill.billing.value import Value

# Stripe's bound on the decimals of a unit price, in cents.
RATE_DECIMALS = 12


class Tier(Value):
    cents: Decimal
    # The last of the meter's units in the window that it prices. The last tier has no end.
    up_to: Decimal | None = None


class Rate(Value):
    """Graduated tiers, of which a flat price has one. Each price is for `per` units."""

    tiers: tuple[Tier, ...]
    per: Decimal = Decimal(1)
    # Whether each started block of `per` units is charged whole.
    rounds_up: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_cents(cls, given: Any) -> Any:
        return given if isinstance(given, dict) else {"tiers": [{"cents": given}]}

    @model_serializer(mode="wrap")
    def _as_cents(self, in_full: SerializerFunctionWrapHandler) -> Any:
        """A plain price per unit is stored as a number, which is all that 0.1.0 can read."""
        return str(self.tiers[0].cents) if self.is_plain else in_full(self)

    @property
    def is_tiered(self) -> bool:
        return len(self.tiers) > 1

    @property
    def is_plain(self) -> bool:
        return not (self.is_tiered or self.rounds_up) and self.per == 1

    @property
    def cents_per_unit(self) -> Decimal | None:
        """The one unit price that says the same, if Stripe could hold it."""
        if self.is_tiered or self.rounds_up:
            return None
        cents = self.cents_after(Decimal(0))
        return cents if cents == cents.quantize(Decimal(1).scaleb(-RATE_DECIMALS), context=EXACT) else None

    def tier_after(self, count: Decimal) -> int:
        """The index of the tier that prices the next unit, once the meter has counted so many."""
        return next(index for index, tier in enumerate(self.tiers) if tier.up_to is None or count < tier.up_to)

    def cents_after(self, count: Decimal) -> Decimal:
        return EXACT.divide(self.tiers[self.tier_after(count)].cents, self.per)


class UsageCredit(Value):
    """So much of each window's overage is not billed."""

    cents: int
    # Empty is all of them.
    meters: tuple[str, ...] = ()

    def covers(self, meter: str) -> bool:
        return not self.meters or meter in self.meters
