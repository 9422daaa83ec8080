"""Which plan an account's subscriptions in Stripe entitle it to, now and ahead."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from tempobill.billing.catalog.price_book import Offer, PriceBook
from tempobill.billing.invoices.discounts import remembered
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.subscriptions.account import Account, Trial
from tempobill.billing.subscriptions.arranging import present_offer
from tempobill.billing.subscriptions.debts import has_really_paid
from tempobill.billing.subscriptions.precedence import SEVERAL_SUBSCRIPTIONS, choose
from tempobill.billing.subscriptions.subscription import Subscription
from tempobill.billing.subscriptions.terms import Term, Timeline

_MOMENT = timedelta(minutes=1)


class NeedsOperator(Exception):
    """Going on would mean guessing, so the account is parked with this reason."""


@dataclass(frozen=True)
class Entitlement:
    account: Account
    duplicates: Sequence[Subscription] = ()
    # Why the account must be parked.
    trouble: str | None = None


def follow_stripe(
    account: Account,
    subscriptions: Sequence[Subscription],
    invoices: Sequence[Invoice],
    book: PriceBook,
    now: datetime,
) -> Entitlement:
    """The account as it stands, given our subscriptions of its customer and their invoices.

    A parked account is given nothing new, but still loses what it has stopped paying for.
    """
    if not subscriptions:
        return Entitlement(account)
    known = [_with_payments(subscription, account, invoices, now) for subscription in subscriptions]
    subscription, duplicates, trouble = choose(account, known, invoices)
    if subscription.keeps_the_plan:
        try:
            sold_in = book.version_of(offer_of(subscription, book)).currency
            account = replace(account, currency=account.currency or sold_in)
        except NeedsOperator as reason:
            trouble = str(reason)
    parked_reason = None if _has_resolved_itself(account, subscription, trouble) else account.parked_reason
    timeline, current = account.timeline, account.timeline.term_at(now)
    if subscription.keeps_the_plan:
        if trouble or parked_reason:
            terms = [_last_granted(timeline, subscription, now)]
        else:
            terms = _terms_of(subscription, current, invoices, book, now)
            ends = (each.ended_at for each in known if account.parked_reason and each.id == current.subscription_id)
            if ended_at := next(ends, None):
                # The windows in which this one stood beside the subscription that was followed stay that one's.
                terms = [replace(term, starts_at=max(term.starts_at, min(ended_at, now))) for term in terms]
        if terms[0].subscription_id and (end := _end_of_access(subscription, invoices, book)):
            terms = [*(term for term in terms if term.starts_at < end), Term(starts_at=end)]
        timeline = timeline.rewritten(terms, now)
    elif not current.is_assigned:
        timeline = timeline.rewritten([Term(starts_at=min(subscription.ended_at or now, now))], now)
    trial = _trial_of(account, [subscription, *known], invoices)
    followed = replace(account, subscription=subscription, timeline=timeline, trial=trial, parked_reason=parked_reason)
    return Entitlement(followed, duplicates, trouble)


def is_ours(subscription: Subscription, account: Account, book: PriceBook) -> bool:
    """Another application may bill the same customer from the same Stripe account."""
    if subscription.account_id == account.id:
        return True
    if any(term.subscription_id == subscription.id for term in account.timeline.terms):
        return True
    return any(book.role_of(item.price_id) for item in subscription.items)


def offer_of(subscription: Subscription, book: PriceBook) -> Offer:
    offer, seen = present_offer(subscription, book), set[str | None]()
    for item in subscription.items:
        if item in subscription.emptied_items or (
            item != subscription.base_item and book.is_metered_price(item.price_id)
        ):
            continue
        role = book.role_of(item.price_id, subscription.currency)
        if offer is None or role is None or role.version.plan != offer.plan or role.addon in seen:
            raise _unknown_price(subscription, item.price_id)
        if role.addon and (role.addon not in book.version_of(offer).deal.addons or item.interval != offer.interval):
            raise _unknown_price(subscription, item.price_id)
        if role.addon is None and item.quantity != 1:
            remedy = "Set it to 1 in Stripe or, for a price per seat, list the price under an add-on's stripe_prices."
            raise NeedsOperator(f"Subscription {subscription.id} has a quantity of {item.quantity}. {remedy}")
        seen.add(role.addon)
    assert offer
    return offer


def _unknown_price(subscription: Subscription, price_id: str) -> NeedsOperator:
    remedy = "List it under a plan's stripe_prices and apply the catalogue, or put the old price back in Stripe."
    return NeedsOperator(f"Subscription {subscription.id} has the unknown price {price_id}. {remedy}")


def scheduled_offer(subscription: Subscription, book: PriceBook) -> Offer | None:
    """The offer that the subscription will move to, if it is a known one and not the present one."""
    if (change := subscription.scheduled_change) is None:
        return None
    # An imported price does not say its interval, so only one that the subscription already has can be followed.
    interval = subscription.base_item.interval if subscription.base_item.price_id in change.price_ids else None
    offer = book.offer_in(dict.fromkeys(change.price_ids, 1) | change.quantities, interval, subscription.currency)
    return None if offer == present_offer(subscription, book) else offer


def wanted_metered_prices(subscription: Subscription, book: PriceBook) -> list[str]:
    """Usage on an invoice that a pause voids would be lost, so a paused subscription carries none."""
    offer = offer_of(subscription, book)
    if subscription.collection_paused or subscription.base_item.price_id != _own_price(offer, book):
        return []
    return book.metered_price_ids(offer) if subscription.suits_meters else []


def has_stale_metered_prices(subscription: Subscription, book: PriceBook) -> bool:
    """Or emptied add-ons. Both are left alone while an update or a schedule is pending, as editing would disturb it."""
    if not subscription.is_paid_up or subscription.pending_update_expires_at or subscription.scheduled_change:
        return False
    present = {item.price_id for item in subscription.metered_items}
    return present != set(wanted_metered_prices(subscription, book)) or bool(subscription.emptied_items)


def _own_price(offer: Offer, book: PriceBook) -> str | None:
    return book.version(offer.plan, offer.version).price_ids.get(offer.interval)


def _has_resolved_itself(account: Account, subscription: Subscription, trouble: str | None) -> bool:
    """Whether what the account was parked for has ended, been replaced, or stopped being a matter of choice."""
    before = account.subscription
    if trouble or before is None or account.parked_reason is None:
        return False
    has_gone = before.is_live and (before.id != subscription.id or not subscription.is_live)
    return has_gone or account.parked_reason.startswith(SEVERAL_SUBSCRIPTIONS)


def _last_granted(timeline: Timeline, subscription: Subscription, now: datetime) -> Term:
    own = [term for term in timeline.terms if term.subscription_id == subscription.id and term.starts_at <= now]
    return replace(own[-1] if own else timeline.term_at(now), starts_at=now)


def _with_payments(
    subscription: Subscription, account: Account, invoices: Sequence[Invoice], now: datetime
) -> Subscription:
    """Adds what Stripe's status does not say, and its invoices do."""
    own = [invoice for invoice in invoices if invoice.subscription_id == subscription.id]
    paid = [invoice for invoice in own if invoice.status == "paid"]
    in_trial = subscription.is_in_trial
    paid_until = max((invoice.period[1] for invoice in paid), default=None)
    is_a_payer = has_really_paid(subscription.id, invoices) or (
        subscription.account_id is None and any(i.brought_money and i.subscription_id for i in invoices)
    )
    before = account.subscription if account.subscription and account.subscription.id == subscription.id else None
    learnt = {
        "awaits_first_payment": bool(own) and not paid and subscription.charged_automatically and not in_trial,
        "is_charged_back": any(invoice.is_charged_back and invoice.period[1] == paid_until for invoice in paid),
        "has_free_time": in_trial and (is_a_payer or bool(before and before.has_free_time)),
        "discounts": remembered(before.discounts if before else (), subscription.discounts, now),
    }
    return subscription.model_copy(update=learnt)


def _unpaid(subscription: Subscription, invoices: Sequence[Invoice]) -> list[Invoice]:
    return [invoice for invoice in invoices if invoice.subscription_id == subscription.id and invoice.status == "open"]


def _terms_of(
    subscription: Subscription, current: Term, invoices: Sequence[Invoice], book: PriceBook, now: datetime
) -> list[Term]:
    offer = offer_of(subscription, book)
    paid = Term(
        starts_at=min(subscription.period_start, now),
        plan=offer.plan,
        version=offer.version,
        subscription_id=subscription.id,
        interval=offer.interval,
        anchor=subscription.anchor,
        metered=bool(wanted_metered_prices(subscription, book)),
        addons=offer.addons,
    )
    unpaid_changes = [invoice for invoice in _unpaid(subscription, invoices) if invoice.reason == "subscription_update"]
    terms = [paid]
    if subscription.is_in_trial and subscription.trial_end:
        trial = replace(paid, trial=True, anchor=subscription.trial_start or subscription.period_start)
        if subscription.has_free_time:
            # Stripe's meters bill nothing in a trial.
            trial = replace(trial, free_time=True, metered=False)
        terms = [trial, replace(paid, starts_at=subscription.trial_end)]
    elif current.subscription_id == subscription.id and unpaid_changes and subscription.charged_automatically:
        # Without a pending update, a change sticks whatever becomes of its charge. It is granted once paid.
        is_awaited = subscription.status == "past_due" or any(i.payment_is_processing for i in unpaid_changes)
        terms = [current if is_awaited else paid]

    if (change := subscription.scheduled_change) and (target := scheduled_offer(subscription, book)):
        changed = replace(
            paid,
            starts_at=change.at,
            plan=target.plan,
            version=target.version,
            interval=target.interval,
            anchor=change.at if change.resets_anchor else paid.anchor,
            metered=bool(book.metered_prices(target)),
            addons=target.addons,
        )
        terms = [*(term for term in terms if term.starts_at < change.at), changed]
    return terms


def _end_of_access(subscription: Subscription, invoices: Sequence[Invoice], book: PriceBook) -> datetime | None:
    ends = [subscription.cancel_at] if subscription.cancel_at else []
    if subscription.awaits_card and subscription.trial_end:
        ends.append(subscription.trial_end)
    if subscription.status == "past_due" and (grace_days := book.catalog.grace_days) is not None:
        failures = (i.due_at or i.finalized_at or i.created_at for i in _unpaid(subscription, invoices))
        ends.append(min(failures, default=subscription.period_start) + timedelta(days=grace_days))
    return min(ends, default=None)


def _trial_of(account: Account, ranked: list[Subscription], invoices: Sequence[Invoice]) -> Trial | None:
    for subscription in ranked:
        known = account.trial
        if subscription.trial_start is None or (known and known.subscription_id != subscription.id):
            continue
        if known is None and _was_paying_before_trial(subscription):
            continue
        has_paid = any(
            i.subscription_id == subscription.id and i.status == "paid" and i.total_cents > 0 for i in invoices
        )
        trial = Trial(subscription_id=subscription.id, status="expired", started_at=subscription.trial_start)
        if subscription.is_in_first_trial:
            return trial.model_copy(update={"status": "active"})
        if has_paid or subscription.status == "active":
            return trial.model_copy(update={"status": "converted"})
        return trial
    return account.trial


def _was_paying_before_trial(subscription: Subscription) -> bool:
    """Free time does not use up the account's one trial."""
    began_later = subscription.trial_start is not None and subscription.trial_start > subscription.created_at + _MOMENT
    return subscription.has_free_time or began_later
