"""Keeps an add-on's quantity in line with the meter that it follows."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from math import floor

from tempobill.billing.catalog.plans import Deal
from tempobill.billing.catalog.price_book import Offer, PriceBook
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.value import Value

# Stripe takes 200 quantity updates an hour, and one telling makes two at most.
GATHERING = timedelta(minutes=1)
_WIDEST_NUDGE_SECONDS = 3600


class SeatChange(Value):
    meter: str
    at: datetime
    # The meter's units in use afterwards.
    held: Decimal
    is_release: bool
    id: int = 0


class QuantityUpdate(Value):
    addon: str
    before: int
    after: int
    proration_date: datetime


class Telling(Value):
    """All that Stripe has yet to be told of seats. Once decided it never changes, so retries repeat it exactly."""

    updates: tuple[QuantityUpdate, ...]
    # By meter: what is held now, and which have seen a release, so that the renewal may be for fewer.
    held: dict[str, Decimal]
    released: tuple[str, ...]
    last_change_id: int


def covering(offer: Offer, deal: Deal, held: Mapping[str, Decimal], lowering: Sequence[str] = ()) -> Offer:
    """With enough of each add-on that follows a meter. Spare ones stay, except of the meters named."""
    needed = {
        key: max(
            deal.quantity_covering(addon, held.get(addon.follows, Decimal(0))),
            0 if addon.follows in lowering else offer.addons.get(key, 0),
        )
        for key, addon in deal.addons.items()
        if addon.follows
    }
    return offer.with_addons(needed)


def telling(
    subscription: Subscription,
    offer: Offer,
    book: PriceBook,
    held: Mapping[str, Decimal],
    changes: Sequence[SeatChange],
    now: datetime,
) -> Telling | None:
    deal, updates = book.version_of(offer).deal, list[QuantityUpdate]()
    for key, addon in deal.addons.items():
        if meter := addon.follows:
            # Seats may also have been taken during Checkout, or their quantity lowered in Stripe.
            present = SeatChange(meter=meter, at=now, held=held.get(meter, Decimal(0)), is_release=False)
            own = [*(change for change in changes if change.meter == meter), present]
            updates += _updates(key, own, subscription, offer, deal)
    if not (updates or changes):
        return None
    return Telling(
        updates=tuple(updates),
        held=dict(held),
        released=tuple({change.meter: None for change in changes if change.is_release}),
        last_change_id=max((change.id for change in changes), default=0),
    )


def _updates(
    key: str, changes: Sequence[SeatChange], subscription: Subscription, offer: Offer, deal: Deal
) -> list[QuantityUpdate]:
    """All rises as one, then all falls as one. At their mean moment, each is prorated as they would be one by one."""
    addon, start, end = deal.addons[key], subscription.period_start, subscription.period_end
    before = quantity = offer.addons.get(key, 0)
    rises, falls = list[tuple[int, datetime]](), list[tuple[int, datetime]]()
    for change in changes:
        needed, moment = deal.quantity_covering(addon, change.held), min(max(change.at, start), end)
        if needed > quantity:
            rises.append((needed - quantity, moment))
            quantity = needed
        # One released before the renewal, and not told in time, was never wanted in this period.
        elif needed < quantity and change.is_release and (addon.decrease == "credit" or change.at < start):
            falls.append((needed - quantity, moment))
            quantity = needed
    updates = []
    for steps in filter(None, (rises, falls)):
        after = before + sum(step for step, _ in steps)
        seat_seconds = sum(step * int((end - moment).total_seconds()) for step, moment in steps)
        left = _seconds_left(before, after, seat_seconds, addon.prices[offer.interval], end - start)
        updates.append(QuantityUpdate(addon=key, before=before, after=after, proration_date=end - timedelta(0, left)))
        before = after
    return updates


def _seconds_left(before: int, after: int, seat_seconds: int, cents: int, period: timedelta) -> int:
    """Stripe rounds a credit for the old quantity and a debit for the new, and so can be a cent off the true amount.

    Of the moments near the mean, this is the nearest at which its two lines add up.
    """
    whole = int(period.total_seconds())

    def cost(seconds: int) -> int:
        return floor(Fraction(cents * seconds, whole) + Fraction(1, 2))

    mean, true_cents = round(Fraction(seat_seconds, after - before)), cost(abs(seat_seconds))
    nearby = (mean + sign * distance for distance in range(_WIDEST_NUDGE_SECONDS) for sign in (1, -1))
    adding_up = (s for s in nearby if 0 < s <= whole and abs(cost(after * s) - cost(before * s)) == true_cents)
    return next(adding_up, max(1, mean))
