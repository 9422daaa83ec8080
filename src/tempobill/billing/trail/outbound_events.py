"""The events that follow from a change in an account's state."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.invoices.refunds_and_disputes import Payment
from tempobill.billing.money import plain
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.next_step import TRIAL_NOTICE
from tempobill.billing.trail.event_types import Happening
from tempobill.billing.usage.closing import Position
from tempobill.billing.windows import iso


def announce(
    account: Account, told: dict[str, Any], book: PriceBook, now: datetime
) -> tuple[list[Happening], dict[str, Any]]:
    """What the product has yet to be told, and the new record of what it knows."""
    term, subscription = account.timeline.term_at(now), account.subscription_at(now)
    plan = book.plan_of(term)
    overrides = {meter: limit if limit is None else plain(limit) for meter, limit in term.included.items()}
    state: dict[str, Any] = {
        "term": [term.plan, term.version, term.interval, overrides] if term.plan else None,
        "plan": plan.key,
        "cancel_at": iso(subscription.cancel_at) if subscription and subscription.cancel_at else None,
    }
    if term.addons:
        state["addons"] = term.addons
    happenings = []
    if state["term"] != told.get("term") or state.get("addons") != told.get("addons"):
        change = {
            "plan": plan.key,
            "previous_plan": told.get("plan", book.catalog.default_plan),
            "interval": term.interval,
            "subscription_id": term.subscription_id,
            "limits": book.limits(term),
            "features": book.features(term),
            "addons": term.addons,
            "resources": plan.resources,
        }
        happenings.append(Happening("plan.changed", change))
    if subscription is None:
        return happenings, state
    about = {"subscription_id": subscription.id, "plan": plan.key}
    if state["cancel_at"] != told.get("cancel_at"):
        event_type = "subscription.cancel_scheduled" if subscription.cancel_at else "subscription.resumed"
        happenings.append(Happening(event_type, about | {"cancel_at": subscription.cancel_at}))
    trial_end = subscription.trial_end if subscription.is_in_first_trial else None
    if trial_end and trial_end - TRIAL_NOTICE <= now < trial_end:
        happenings.append(Happening("trial.ending", about | {"trial_ends_at": trial_end}, iso(trial_end)))
    return happenings, state


def announce_payments(invoices: Sequence[Invoice]) -> Iterator[Happening]:
    for invoice in invoices:
        about = {"invoice_id": invoice.id, "amount_cents": invoice.total_cents, "currency": invoice.currency}
        if invoice.status == "paid":
            yield Happening("invoice.paid", about, invoice.id)
        elif invoice.is_draft and invoice.finalization_error:
            yield Happening("invoice.finalization_failed", about | {"code": invoice.finalization_error}, invoice.id)
        elif invoice.has_failed:
            attempt = {"attempt": invoice.attempt_count, "next_attempt_at": invoice.next_attempt_at}
            yield Happening("payment.failed", about | attempt, f"{invoice.id}/{invoice.attempt_count}")


def announce_reviews(position: Position) -> Iterator[Happening]:
    """Once for each window, and again if it goes beyond what was approved."""
    for window in position.windows_to_review():
        data = {"period_start": window.start, "period_end": window.end, "currency": position.currency}
        key = f"{window.series}/{iso(window.start)}/{position.approved.get(window[:2], 0)}"
        yield Happening("overage.review_needed", data | {"amount_cents": position.owed_in(window)}, key)


def announce_reversals(payment: Payment) -> Iterator[Happening]:
    about = {"payment_id": payment.id, "invoice_id": payment.invoice_id, "currency": payment.currency}
    if refunded := payment.refunded_cents:
        amounts = {"amount_cents": payment.paid_cents, "refunded_cents": refunded}
        yield Happening("payment.refunded", about | amounts, f"{payment.id}/{refunded}")
    for dispute in payment.disputes:
        data = about | {"dispute_id": dispute.id, "amount_cents": dispute.amount_cents, "status": dispute.status}
        yield Happening("dispute.opened", data, dispute.id)
        if dispute.outcome:
            yield Happening(
                "dispute.closed", data | {"lost": dispute.outcome == "lost"}, f"{dispute.id}/{dispute.outcome}"
            )
