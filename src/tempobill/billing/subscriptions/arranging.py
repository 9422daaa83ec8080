"""The future that each command asks for. See `futures.py` for the idea."""

from typing import NamedTuple

from tempobill.billing.catalog.plans import INTERVALS
from tempobill.billing.catalog.price_book import Offer, PriceBook
from tempobill.billing.subscriptions.futures import Arrangement, Future, Phase
from tempobill.billing.subscriptions.subscription import Subscription


class Wish(NamedTuple):
    future: Future
    set_aside: Future | None = None


def is_downgrade(current: Offer, target: Offer, book: PriceBook) -> bool:
    lowers_rank = book.catalog.rank(target.plan) < book.catalog.rank(current.plan)
    return lowers_rank or INTERVALS.index(target.interval) < INTERVALS.index(current.interval)


def cancelling(subscription: Subscription, last: Arrangement | None, book: PriceBook) -> Wish:
    return Wish(Future(ends_at=subscription.period_end), _underlying(subscription, last, book))


def resuming(subscription: Subscription, last: Arrangement | None, book: PriceBook) -> Wish:
    """A later end is undone only when there is nothing nearer to undo."""
    underlying = _underlying(subscription, last, book)
    has_nearer = underlying != subscription.future or keeping_up(subscription, last).set_aside is not None
    return Wish(underlying if has_nearer else underlying.unending())


def moving_to(offer: Offer, subscription: Subscription, last: Arrangement | None, book: PriceBook) -> Wish:
    """A downgrade, which the customer may undo, or a migration, which they may not."""
    underlying, current = _underlying(subscription, last, book), _offer(subscription, book)
    change = Phase(
        starts_at=subscription.period_end,
        price_ids=(book.price_id(offer), *(book.metered_price_ids(offer) if subscription.suits_meters else ())),
        resets_anchor=offer.interval != subscription.base_item.interval,
        settings=subscription.present.settings,
    )
    can_be_undone = current is not None and is_downgrade(current, offer, book)
    return Wish(underlying.changing_at(change), underlying if can_be_undone else None)


def keeping_up(subscription: Subscription, last: Arrangement | None) -> Wish:
    """The future that the last command meant, now that the subscription may have changed under it."""
    future, aside = subscription.future, _set_aside(subscription, last)
    if last is None or last.subscription_id != subscription.id:
        return Wish(future)
    if future == Future() and aside is not None:
        return Wish(aside)
    if future != last.future:
        # A phase has begun, or somebody has edited the future in Stripe. Theirs stands.
        return Wish(future, aside if future.ends_by(subscription.period_end) else None)
    followed = future.following(last.present, subscription.present)
    return Wish(followed, aside if followed.phases or followed.ends_by(subscription.period_end) else None)


def needs_arranging(subscription: Subscription, last: Arrangement | None) -> bool:
    return subscription.keeps_the_plan and keeping_up(subscription, last).future != subscription.future


def _set_aside(subscription: Subscription, last: Arrangement | None) -> Future | None:
    if last is None or last.subscription_id != subscription.id or last.set_aside is None:
        return None
    if subscription.period_start >= last.period_end:
        return None
    future = last.set_aside.following(last.present, subscription.present)
    return Future(
        phases=tuple(phase for phase in future.phases if phase.starts_at > subscription.period_start),
        ends_at=future.ends_at,
    )


def _underlying(subscription: Subscription, last: Arrangement | None, book: PriceBook) -> Future:
    """The future without any cancellation or downgrade at the end of this period."""
    wish = keeping_up(subscription, last)
    if wish.set_aside is not None:
        return wish.set_aside
    future, current = wish.future, _offer(subscription, book)
    if future.ends_by(subscription.period_end):
        future = future.unending()
    at_renewal = [phase.price_ids[0] for phase in future.phases if phase.starts_at <= subscription.period_end]
    lower = [
        price_id
        for price_id in at_renewal
        if current and (offer := book.own_offer(price_id)) and is_downgrade(current, offer, book)
    ]
    return future.staying_on(subscription.present, lower) if lower else future


def _offer(subscription: Subscription, book: PriceBook) -> Offer | None:
    base = subscription.base_item
    return book.offer_for(base.price_id, base.interval) if base.interval else None
