"""Rates one event against one balance: allowance first, then packs, then overage."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Decimal
from typing import NamedTuple

from tempobill.billing.catalog.plans import Meter
from tempobill.billing.money import EXACT, ZERO, cost_in_cents, plain
from tempobill.billing.problems import InvalidRequest, LimitExceeded, SpendCapReached
from tempobill.billing.usage.packs import Grant


@dataclass(slots=True)
class Counter:
    """One meter's totals in one window."""

    used: Decimal = ZERO
    from_allowance: Decimal = ZERO
    from_packs: Decimal = ZERO

    def remaining(self, meter: Meter, limit: Decimal | None) -> Decimal | None:
        if limit is None:
            return None
        # A seat is held however it was got; other units count only if the allowance paid for them.
        left = limit - (self.used if meter.resets == "never" else self.from_allowance)
        return left if left > ZERO else ZERO


class OverageRoom(NamedTuple):
    cents_per_unit: Decimal
    # Units already at this rate in the window, since a window's overage is rounded as a whole.
    units_so_far: Decimal = ZERO
    # What the spend cap leaves for this rate, or None with no cap.
    most_cents: int | None = None


class Balance(NamedTuple):
    meter: Meter
    counter: Counter
    # Of the allowance. None is unlimited.
    remaining: Decimal | None
    # In the order they are drawn.
    grants: Sequence[Grant] = ()
    overage: OverageRoom | None = None
    exempt: bool = False


class Rated(NamedTuple):
    """The four parts add up to the event's quantity."""

    from_allowance: Decimal = ZERO
    from_packs: Decimal = ZERO
    overage: Decimal = ZERO
    uncharged: Decimal = ZERO
    draws: tuple[tuple[Grant, Decimal], ...] = ()


class Refused(NamedTuple):
    wall: type[LimitExceeded] | type[SpendCapReached]


def rate(quantity: Decimal, balance: Balance, *, enforce: bool = True) -> Rated | Refused:
    meter, remaining = balance.meter, balance.remaining
    if not meter.can_count(quantity):
        fault = f"must have at most {meter.decimals} decimals" if meter.decimals else "must be a whole number"
        raise InvalidRequest.at("quantity", f"{fault} for {meter.key}")
    if quantity < ZERO:
        return _release(-quantity, balance)
    if balance.exempt:
        return Rated(uncharged=quantity)
    if remaining is None or quantity <= remaining:
        return Rated(quantity)

    rest, draws = quantity - remaining, []
    for grant in balance.grants:
        if drawn := min(rest, grant.remaining):
            draws.append((grant, drawn))
            rest -= drawn
    overage = _billable(rest, balance.overage, meter) if balance.overage else ZERO
    if overage < rest and enforce:
        return Refused(SpendCapReached if balance.overage else LimitExceeded)
    return Rated(remaining, quantity - remaining - rest, overage, rest - overage, tuple(draws))


def _release(units: Decimal, balance: Balance) -> Rated:
    counter = balance.counter
    if balance.meter.resets != "never":
        raise InvalidRequest.at("quantity", f"must not be negative, because {balance.meter.key} resets")
    if units > counter.used:
        raise InvalidRequest.at("quantity", f"releases more than the {plain(counter.used)} in use")
    uncharged = min(units, counter.used - counter.from_allowance)
    return Rated(from_allowance=uncharged - units, uncharged=ZERO - uncharged)


def _billable(units: Decimal, room: OverageRoom, meter: Meter) -> Decimal:
    """As many of the units as the spend cap leaves room for."""
    price, so_far, most_cents = room
    if most_cents is None or not price or cost_in_cents(so_far + units, price) <= most_cents:
        return units
    step = Decimal(1).scaleb(-meter.decimals)
    first_too_many = EXACT.divide(most_cents + Decimal("0.5"), price).quantize(step, ROUND_CEILING, EXACT)
    return max(ZERO, first_too_many - step - so_far)
