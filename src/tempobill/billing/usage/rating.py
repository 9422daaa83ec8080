"""Rates one event's units against one balance: allowance first, then packs, then overage."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from tempobill.billing.catalog.plans import Meter
from tempobill.billing.money import ZERO, plain
from tempobill.billing.problems import InvalidRequest, LimitExceeded, SpendCapReached
from tempobill.billing.usage.packs import Grant
from tempobill.billing.usage.tab import Shares, Tab


@dataclass(slots=True)
class Counter:
    """One meter's totals in one window."""

    used: Decimal = ZERO
    # Carried units count as allowance.
    from_allowance: Decimal = ZERO
    from_packs: Decimal = ZERO

    def remaining(self, meter: Meter, limit: Decimal | None) -> Decimal | None:
        if limit is None:
            return None
        # A seat is held however it was got; other units count only if the allowance paid for them.
        left = limit - (self.used if meter.resets == "never" else self.from_allowance)
        return left if left > ZERO else ZERO


class OverageRoom(NamedTuple):
    tab: Tab
    # What tiers go by: the meter's allowance and overage units in the window so far.
    counted: Decimal
    # What the spend cap leaves, or None with no cap.
    most_cents: int | None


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
    """The four parts add up to the event's units."""

    from_allowance: Decimal = ZERO
    from_packs: Decimal = ZERO
    overage: Decimal = ZERO
    uncharged: Decimal = ZERO
    draws: tuple[tuple[Grant, Decimal], ...] = ()
    shares: Shares = ()

    @property
    def units(self) -> Decimal:
        return self.from_allowance + self.from_packs + self.overage + self.uncharged


class Refused(NamedTuple):
    wall: type[LimitExceeded] | type[SpendCapReached]


def rate(units: Decimal, balance: Balance, *, enforce: bool = True) -> Rated | Refused:
    remaining, room = balance.remaining, balance.overage
    if units < ZERO:
        return _release(-units, balance)
    if balance.exempt:
        return Rated(uncharged=units)
    if remaining is None or units <= remaining:
        return Rated(units)

    rest, draws = units - remaining, []
    for grant in balance.grants:
        if drawn := min(rest, grant.remaining):
            draws.append((grant, drawn))
            rest -= drawn
    shares = room.tab.share_out(rest, room.counted + remaining, room.most_cents) if room and rest else ()
    overage = sum((share for _, share in shares), ZERO)
    if overage < rest and enforce:
        return Refused(SpendCapReached if room else LimitExceeded)
    return Rated(remaining, units - remaining - rest, overage, rest - overage, tuple(draws), shares)


def _release(units: Decimal, balance: Balance) -> Rated:
    counter = balance.counter
    if balance.meter.resets != "never":
        raise InvalidRequest.at("quantity", f"must not be negative, because {balance.meter.key} resets")
    if units > counter.used:
        raise InvalidRequest.at("quantity", f"releases more than the {plain(counter.used)} in use")
    uncharged = min(units, counter.used - counter.from_allowance)
    return Rated(from_allowance=uncharged - units, uncharged=ZERO - uncharged)
