"""The future that each command asks for. See `futures.py` for the idea."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import NamedTuple

from tempobill.billing.catalog.plans import INTERVALS
from tempobill.billing.catalog.price_book import Offer, PriceBook
from tempobill.billing.subscriptions.futures import Arrangement, Future, Phase
from tempobill.billing.subscriptions.seats import Telling, covering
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
    if underlying != subscription.future or keeping_up(subscription, last, book).set_aside is not None:
        return Wish(underlying)
    current, renewing = present_offer(subscription, book), renewing_offer(subscription, book)
    if current and renewing and renewing.version == current.version:
        chosen = (key for key, addon in book.version_of(current).deal.addons.items() if not addon.follows)
        if lowered := {k: current.addons[k] for k in chosen if renewing.addons.get(k, 0) < current.addons.get(k, 0)}:
            return renewing_with(lowered, subscription, last, book)
    return Wish(underlying.unending())


def moving_to(offer: Offer, subscription: Subscription, last: Arrangement | None, book: PriceBook) -> Wish:
    """A downgrade, which the customer may undo, or a migration, which they may not."""
    underlying, current = _underlying(subscription, last, book), present_offer(subscription, book)
    metered = book.metered_price_ids(offer) if subscription.suits_meters else []
    change = Phase(
        starts_at=subscription.period_end,
        price_ids=(book.price_id(offer), *book.addon_quantities(offer), *metered),
        quantities=book.addon_quantities(offer),
        resets_anchor=offer.interval != subscription.base_item.interval,
        settings=subscription.present.settings,
    )
    can_be_undone = current is not None and is_downgrade(current, offer, book)
    return Wish(underlying.changing_at(change), underlying if can_be_undone else None)


def renewing_with(
    quantities: Mapping[str, int], subscription: Subscription, last: Arrangement | None, book: PriceBook
) -> Wish:
    """These add-ons have these quantities from the renewal on, whichever plan it is for."""
    return _from_renewal(lambda offer: _with_those_sold(offer, quantities, book), subscription, last, book)


def following_seats(telling: Telling, subscription: Subscription, last: Arrangement | None, book: PriceBook) -> Wish:
    def covered(offer: Offer) -> Offer:
        return covering(offer, book.version_of(offer).deal, telling.held, lowering=telling.released)

    return _from_renewal(covered, subscription, last, book)


def postponing(until: datetime, subscription: Subscription, last: Arrangement | None, book: PriceBook) -> Wish:
    """Whatever was to happen before this moment happens at it."""

    def postponed(future: Future) -> Future:
        begun = [phase.model_copy(update={"starts_at": until}) for phase in future.phases if phase.starts_at <= until]
        later = (phase for phase in future.phases if phase.starts_at > until)
        return Future(phases=(*begun[-1:], *later), ends_at=future.ends_at and max(future.ends_at, until))

    future, aside = keeping_up(subscription, last, book)
    return Wish(postponed(future), None if aside is None else postponed(aside))


def present_offer(subscription: Subscription, book: PriceBook) -> Offer | None:
    return _offer_in(subscription.present, subscription, book) if subscription.base_item.interval else None


def renewing_offer(subscription: Subscription, book: PriceBook) -> Offer | None:
    begun = (phase for phase in subscription.later_phases if phase.starts_at <= subscription.period_end)
    return _offer_in([subscription.present, *begun][-1], subscription, book)


def keeping_up(subscription: Subscription, last: Arrangement | None, book: PriceBook) -> Wish:
    """The future that the last command meant, now that the subscription may have changed under it."""
    future, aside = subscription.future, _set_aside(subscription, last, book)
    if last is None or last.subscription_id != subscription.id:
        return Wish(future)
    if future == Future() and aside is not None:
        return Wish(aside)
    # A setting that was changed in the phases just as in the subscription, as a new card may be, is no edit of theirs.
    change = last.present, subscription.present
    if future.with_settings_following(*change) != last.future.with_settings_following(*change):
        # A phase has begun, or somebody has edited the future in Stripe. Theirs stands.
        return Wish(future, aside if future.ends_by(subscription.period_end) else None)
    followed = _following(future, last.present, subscription, book)
    return Wish(followed, aside if followed.phases or followed.ends_by(subscription.period_end) else None)


def needs_arranging(subscription: Subscription, last: Arrangement | None, book: PriceBook) -> bool:
    return subscription.keeps_the_plan and keeping_up(subscription, last, book).future != subscription.future


def _set_aside(subscription: Subscription, last: Arrangement | None, book: PriceBook) -> Future | None:
    if last is None or last.subscription_id != subscription.id or last.set_aside is None:
        return None
    if subscription.period_start >= last.period_end:
        return None
    future = _following(last.set_aside, last.present, subscription, book)
    return Future(
        phases=tuple(phase for phase in future.phases if phase.starts_at > subscription.period_start),
        ends_at=future.ends_at,
    )


def _underlying(subscription: Subscription, last: Arrangement | None, book: PriceBook) -> Future:
    """The future without any cancellation or downgrade at the end of this period."""
    wish = keeping_up(subscription, last, book)
    if wish.set_aside is not None:
        return wish.set_aside
    future, current = wish.future, present_offer(subscription, book)
    if future.ends_by(subscription.period_end):
        future = future.unending()
    lower = [
        phase.price_ids[0]
        for phase in future.phases
        if phase.starts_at <= subscription.period_end
        if current and (offer := _offer_in(phase, subscription, book)) and is_downgrade(current, offer, book)
    ]
    return future.staying_on(subscription.present, lower) if lower else future


def _following(future: Future, before: Phase, subscription: Subscription, book: PriceBook) -> Future:
    """A quantity that has changed on the subscription also changes in the later phases."""
    present, future = subscription.present, future.following(before, subscription.present)
    was, now = _offer_in(before, subscription, book), present_offer(subscription, book)
    if was is None or now is None or was.addons == now.addons or before.price_ids[0] != present.price_ids[0]:
        return future
    addons = book.version_of(now).deal.addons
    changed = {key: now.addons.get(key, 0) for key in addons if now.addons.get(key) != was.addons.get(key)}
    chosen = {key: quantity for key, quantity in changed.items() if not addons[key].follows}

    def carried(offer: Offer) -> Offer:
        # Another plan may include another number of seats.
        return _with_those_sold(offer, changed if offer.plan == now.plan else chosen, book)

    return future.with_each(lambda phase: _requantified(phase, carried, subscription, book), present)


def _from_renewal(
    changed: Callable[[Offer], Offer], subscription: Subscription, last: Arrangement | None, book: PriceBook
) -> Wish:
    present, renewal = subscription.present, subscription.period_end

    def in_phase(phase: Phase) -> Phase:
        return _requantified(phase, changed, subscription, book) if phase.starts_at >= renewal else phase

    def in_future(future: Future) -> Future:
        return future.turning_at(renewal, present).with_each(in_phase, present)

    future, aside = keeping_up(subscription, last, book)
    return Wish(in_future(future), None if aside is None else in_future(aside))


def _with_those_sold(offer: Offer, quantities: Mapping[str, int], book: PriceBook) -> Offer:
    sold = book.version_of(offer).deal.addons
    return offer.with_addons({key: sold[key].bounded(count) for key, count in quantities.items() if key in sold})


def _requantified(
    phase: Phase, changed: Callable[[Offer], Offer], subscription: Subscription, book: PriceBook
) -> Phase:
    """The phase keeps its prices, imported ones too."""
    offer = _offer_in(phase, subscription, book)
    if offer is None or (target := changed(offer)) == offer:
        return phase
    roles = ((price_id, book.role_of(price_id, subscription.currency)) for price_id in phase.licensed)
    prices = {role.addon: price_id for price_id, role in roles if role and role.addon}
    counted = {prices.get(key) or book.price_id(target, key): count for key, count in target.addons.items()}
    first = phase.price_ids[0]
    if first in prices.values():
        counted.setdefault(first, 0)
    others = (price_id for price_id in phase.price_ids[1:] if price_id not in prices.values())
    quantities = {id: count for id, count in phase.quantities.items() if id not in prices.values()} | counted
    return phase.model_copy(
        update={
            "price_ids": tuple(dict.fromkeys((first, *counted, *others))),
            "quantities": {id: count for id, count in quantities.items() if (id, count) != (first, 1)},
        }
    )


def _offer_in(phase: Phase, subscription: Subscription, book: PriceBook) -> Offer | None:
    return book.offer_in(phase.licensed, subscription.base_item.interval, subscription.currency)
