"""The account's plan and subscription."""

from datetime import datetime

from tempobill.api import answers
from tempobill.api.views.catalog import pricing
from tempobill.api.views.reading import Glance
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.subscriptions.entitlements import scheduled_offer
from tempobill.billing.windows import months_around


def status(glance: Glance) -> answers.Status:
    live = glance.account.subscription_at(glance.now)
    return answers.Status(
        plan=glance.plan.key,
        has_subscription=live is not None,
        billing_period_end=_period(glance)[1] if live else None,
        cancel_at_period_end=bool(live and live.cancel_at),
        status=live.status if live else "inactive",
    )


def subscription(glance: Glance) -> answers.Subscription:
    account, term, plan = glance.account, glance.term, glance.plan
    live, trial = account.subscription_at(glance.now), account.trial
    period_start, period_end = _period(glance)
    deal, offer = glance.book.deal_of(term), term.offer
    return answers.Subscription(
        id=live.id if live else None,
        account_id=account.id,
        plan=plan.key,
        interval=term.interval,
        status=live.status if live else "inactive",
        current_period_start=period_start,
        current_period_end=period_end,
        cancel_at_period_end=bool(live and live.cancel_at),
        trial_ends_at=live.trial_end if live else None,
        trial=answers.Trial(id=trial.subscription_id, status=trial.status, started_at=trial.started_at)
        if trial
        else None,
        scheduled_change=_scheduled_change(glance),
        billing_provider="manual" if term.is_assigned else "stripe" if live else None,
        stripe_customer_id=account.customer_id,
        amount_owed_cents=sum(debt.owed_cents for debt in glance.debts),
        unpaid_invoices=[_unpaid(debt) for debt in glance.debts],
        overage_stops_at=account.overage_stops_at,
        currency=glance.currency,
        addons={key: term.addons.get(key, 0) for key in deal.addons},
        contract=pricing(plan, deal, glance.currency) if offer and offer.is_contract else None,
        limits=glance.limits,
        features=glance.book.features(term),
        resources=plan.resources,
    )


def _unpaid(debt: Invoice) -> answers.UnpaidInvoice:
    return answers.UnpaidInvoice(
        id=debt.id,
        amount_cents=debt.owed_cents,
        currency=debt.currency,
        due_at=debt.asked_at,
        pay_with=f"POST /invoices/{debt.id}/pay",
    )


def _period(glance: Glance) -> tuple[datetime, datetime]:
    """Past the last period read from Stripe it follows from the anchor, so it turns even if no worker runs."""
    live, term = glance.account.subscription_at(glance.now), glance.term
    if live and (glance.now < live.period_end or not term.subscription_id):
        return live.period_start, live.period_end
    return months_around(glance.now, term.anchor, 12 if term.interval == "yearly" else 1)


def _scheduled_change(glance: Glance) -> answers.ScheduledChange | None:
    live = glance.account.subscription_at(glance.now)
    if live and (change := live.scheduled_change) and change.at > glance.now:
        if (offer := scheduled_offer(live, glance.book)) is None:
            return None
        addons = {key: offer.addons.get(key, 0) for key in glance.book.version_of(offer).deal.addons}
        return answers.ScheduledChange(plan=offer.plan, interval=offer.interval, at=change.at, addons=addons)
    if glance.term.is_assigned and (following := glance.account.timeline.next_change(glance.now)):
        plan = glance.book.plan_of(following).key
        return answers.ScheduledChange(plan=plan, interval=None, at=following.starts_at, addons={})
    return None
