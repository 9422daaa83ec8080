"""Works out an account's standing from PostgreSQL alone, and announces what has changed."""

from collections.abc import Sequence
from datetime import datetime

from tempobill.activities.messages import Headline, NextStep, Standing, WindowRef
from tempobill.activities.top_up_state import next_top_up
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.arranging import needs_arranging
from tempobill.billing.subscriptions.debts import overage_stops_at
from tempobill.billing.subscriptions.entitlements import (
    NeedsOperator,
    has_stale_metered_prices,
    offer_of,
    scheduled_offer,
)
from tempobill.billing.subscriptions.next_step import Appointment, next_appointment
from tempobill.billing.subscriptions.seats import GATHERING, Telling, telling
from tempobill.billing.trail.event_types import SYSTEM, Happening
from tempobill.billing.trail.headlines import HEADLINE_TYPES, headline
from tempobill.billing.trail.outbound_events import announce, announce_reviews
from tempobill.billing.usage.lost_usage import STRIPE_IS_AHEAD, is_stripe_ahead
from tempobill.runtime.logs import log
from tempobill.services import Services
from tempobill.store.database import Connection
from tempobill.store.subscriptions import accounts, checkouts, seat_changes
from tempobill.store.trail import events
from tempobill.store.usage import overage
from tempobill.store.usage.unbilled import load_position

_MOST_HEADLINES = 12


async def review(
    services: Services,
    connection: Connection,
    account: Account,
    now: datetime,
    *,
    actor: str = SYSTEM,
    duplicates: Sequence[str] = (),
) -> Standing:
    """The caller holds the account's lock."""
    book = await services.price_books.current(connection)
    told = await accounts.announced(connection, account.id)
    happenings, state = announce(account, told, book, now)
    await events.record(connection, account.id, happenings, now, actor)
    if state != told:
        await accounts.set_announced(connection, account.id, state)

    if not account.parked_reason:
        await overage.clear_reminders(connection, account.id, now)
    position = await load_position(connection, account, book, now)
    stop = overage_stops_at(account, position.invoices, book.catalog.grace_days)
    if stop != account.overage_stops_at:
        await accounts.set_overage_stop(connection, account.id, stop)
    top_up = None if account.parked_reason else await next_top_up(connection, account, book, now)
    await events.record(connection, account.id, held_back := list(announce_reviews(position)), now)
    await accounts.set_awaits_review(connection, account.id, bool(held_back))
    latest = await events.latest(connection, account.id, HEADLINE_TYPES, _MOST_HEADLINES)
    display = {
        "searchable": services.settings.search_attributes,
        "headlines": tuple(Headline(position=position, text=headline(event)) for position, event in latest.items()),
    }
    standing = _describe(account, book, now).model_copy(update=display)
    if account.parked_reason:
        await accounts.set_due(connection, account.id, None)
        return standing

    if is_stripe_ahead(position):
        return await park(services, connection, account.id, STRIPE_IS_AHEAD, now)

    opened = await checkouts.of_account(connection, account.id)
    subscription = account.subscription_at(now)
    try:
        stale = subscription is not None and has_stale_metered_prices(subscription, book)
        seats = await _seats_to_tell(connection, account, book, now)
    except NeedsOperator as reason:
        return await park(services, connection, account.id, str(reason), now)
    others = []
    if seats and account.seats_told_at and now < account.seats_told_at + GATHERING:
        seats, others = None, [Appointment(account.seats_told_at + GATHERING, "Bill the seats that have changed")]
    if isinstance(top_up, Appointment):
        others.append(top_up)
        top_up = None
    closes = position.moments_to_look_again()
    appointment = next_appointment(account, book, position.invoices, opened, closes, now, others)
    windows = (WindowRef(account_id=account.id, **window._asdict()) for window in position.windows_to_close())
    agenda = {
        "duplicate_subscriptions": tuple(duplicates),
        "needs_arranging": subscription is not None and needs_arranging(subscription, account.arrangement, book),
        "seats_to_tell": seats,
        "has_leftover_seats": account.ended_with_seats is not None,
        "top_up": top_up,
        "metered_prices_are_stale": stale,
        "windows_to_close": tuple(windows),
        "next_step": NextStep(at=appointment.at, purpose=appointment.purpose) if appointment else None,
    }
    standing = standing.model_copy(update=agenda)
    due_at = appointment.at if appointment else None
    await accounts.set_due(connection, account.id, now if standing.has_chores else due_at, is_busy=standing.has_chores)
    return standing


async def park(services: Services, connection: Connection, account_id: str, reason: str, now: datetime) -> Standing:
    """The account keeps the plan it has, and nothing is billed until an operator releases it."""
    if not (await accounts.lock(connection, account_id)).parked_reason:
        await accounts.set_parked(connection, account_id, reason)
        await events.record(connection, account_id, [Happening("account.parked", {"reason": reason})], now)
        log.error("account_parked", account_id=account_id, reason=reason)
    return await review(services, connection, await accounts.get(connection, account_id), now)


async def _seats_to_tell(connection: Connection, account: Account, book: PriceBook, now: datetime) -> Telling | None:
    """They wait while an upgrade is unpaid or a renewal is due. Either ends with a read of Stripe."""
    changes, subscription = await seat_changes.untold(connection, account.id), account.subscription_at(now)
    if subscription is None or not subscription.keeps_the_plan:
        if changes and subscription is None:
            await seat_changes.forget(connection, account.id, changes[-1].id)
        return None
    if subscription.pending_update_expires_at or subscription.period_end <= now:
        return None
    offer = offer_of(subscription, book)
    has_seats = any(addon.follows for addon in book.version_of(offer).deal.addons.values())
    held = await seat_changes.held(connection, account.id) if has_seats else {}
    return telling(subscription, offer, book, held, changes, now)


def _describe(account: Account, book: PriceBook, now: datetime) -> Standing:
    term, subscription = account.timeline.term_at(now), account.subscription_at(now)
    plan = book.plan_of(term)
    standing = Standing(
        as_of=now, plan=plan.key, plan_name=plan.name, status="inactive", parked_reason=account.parked_reason
    )
    if subscription is None:
        return standing
    scheduled = scheduled_offer(subscription, book)
    subscribed = {
        "status": subscription.status,
        "interval": term.interval,
        "window_start": account.timeline.window_at(now).start if term.subscription_id else None,
        "period_start": subscription.period_start,
        "period_end": subscription.period_end,
        "cancel_at": subscription.cancel_at,
        "scheduled_plan": str(scheduled) if scheduled else None,
    }
    return standing.model_copy(update=subscribed)
