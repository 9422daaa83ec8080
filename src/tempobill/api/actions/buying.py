"""Buying a plan or a pack, and previewing what a plan would cost."""

from datetime import datetime
from typing import NamedTuple

from tempobill.activities.messages import AssignRequest, Outcome, PackRequest, PlanRequest
from tempobill.api import answers
from tempobill.api.actions.links import issue_token, wants_token
from tempobill.api.bodies import CheckoutBody, Redirecting
from tempobill.api.idempotency import Change
from tempobill.billing.catalog.plans import Catalog, Interval
from tempobill.billing.problems import CheckoutFailed, InvalidRequest, StripeFailed
from tempobill.billing.subscriptions.checkouts import ReturnLinks
from tempobill.billing.subscriptions.plan_changes import (
    Downgrade,
    NewCheckout,
    Upgrade,
    decide_change,
    offer_on_sale,
    split_plan_id,
)
from tempobill.store import operations
from tempobill.store.subscriptions import accounts
from tempobill.workflows.commands import AnyRequest, Update, command
from tempobill.workflows.subscription import SubscriptionWorkflow


class PlanChoice(NamedTuple):
    plan: str
    interval: Interval = "monthly"
    proration_date: datetime | None = None
    # For an address in TEMPOBILL_ADMIN_EMAILS.
    skips_payment: bool = False
    # For a GET, which must never charge the card on file.
    only_by_checkout: bool = False


def choice_in(body: CheckoutBody, catalog: Catalog, *, skips_payment: bool) -> PlanChoice:
    if body.plan and body.plan_id:
        raise InvalidRequest.at("planId", "stands for plan and interval, so send one or the other")
    if not (name := body.plan or body.plan_id):
        raise InvalidRequest.at("plan", "is required")
    plan, interval = split_plan_id(name, catalog)
    if interval and body.interval not in (None, interval):
        raise InvalidRequest.at("interval", f"disagrees with {name}")
    return PlanChoice(plan, interval or body.interval or "monthly", body.proration_date, skips_payment)


async def buy_plan(change: Change, choice: PlanChoice, links: ReturnLinks) -> answers.CheckoutOpened:
    book = await change.services.price_book()
    if choice.skips_payment:
        grant = change.request(AssignRequest, plan=book.catalog.plan_named(choice.plan).key)
        await command(change.services, SubscriptionWorkflow.assign, grant)
        return answers.CheckoutOpened(outcome="granted", checkout_url=links.success_url)
    request = change.request(
        PlanRequest,
        offer=offer_on_sale(book, choice.plan, choice.interval),
        proration_date=choice.proration_date,
        only_by_checkout=choice.only_by_checkout,
    )
    return await _sell(change, SubscriptionWorkflow.change_plan, request, links)


async def buy_pack(change: Change, pack_type: str, links: ReturnLinks) -> answers.CheckoutOpened:
    pack = (await change.services.price_book()).catalog.pack_named(pack_type)
    return await _sell(change, SubscriptionWorkflow.buy_pack, change.request(PackRequest, pack=pack.key), links)


async def as_asked(change: Change, opened: answers.CheckoutOpened, body: Redirecting) -> answers.CheckoutOpened:
    """With a one-time token in place of the URL, if the caller or the operator wants that."""
    if not (wants_token(change.services.settings, body) and opened.checkout_url):
        return opened
    token = await issue_token(change.services, change.account_id, "checkout", opened.checkout_url)
    swapped = {"checkout_url": None, "checkout_redirect_token": token.secret, "expires_at": token.expires_at}
    return opened.model_copy(update=swapped)


async def preview(change: Change, choice: PlanChoice) -> answers.Preview:
    services, now = change.services, change.services.clock()
    async with services.database.connection() as connection:
        account, book = (
            await accounts.get(connection, change.account_id),
            await services.price_books.current(connection),
        )
    quoted = answers.Preview(
        outcome="granted",
        amount_due_cents=0,
        currency=book.catalog.currency,
        lines=[],
        effective_at=now,
        proration_date=now.replace(microsecond=0),
    )
    if choice.skips_payment:
        book.catalog.plan_named(choice.plan)
        return quoted
    offer = offer_on_sale(book, choice.plan, choice.interval)
    decision = decide_change(account, offer, book, now, choice.proration_date)
    quoted.outcome = decision.kind
    match decision:
        case NewCheckout(trial_days=trial_days):
            plan = book.catalog.plans[offer.plan]
            quoted.amount_due_cents = 0 if trial_days else plan.deal.prices[offer.interval]
            description = f"{plan.name}, " + (f"{trial_days}-day trial" if trial_days else offer.interval)
            quoted.lines = [answers.PreviewLine(description=description, amount_cents=quoted.amount_due_cents)]
        case Upgrade():
            assert account.subscription
            quote = await services.stripe.subscriptions.quote(account.subscription, decision, book.price_id(offer))
            quoted.amount_due_cents, quoted.proration_date = quote.amount_due_cents, decision.proration_date
            quoted.lines = [answers.PreviewLine.model_validate(line, from_attributes=True) for line in quote.lines]
        case Downgrade():
            quoted.effective_at = decision.at
    return quoted


async def _sell(
    change: Change, update: Update[AnyRequest], request: AnyRequest, links: ReturnLinks
) -> answers.CheckoutOpened:
    """URLs go in and come out through PostgreSQL, to keep them out of workflow history."""
    services = change.services
    async with services.database.connection() as connection:
        await operations.set_links(connection, change.operation_id, services.vault.seal(links.model_dump_json()))
    try:
        outcome: Outcome = await command(services, update, request)
    except StripeFailed as refusal:
        raise CheckoutFailed(refusal.message, **refusal.details) from None
    async with services.database.connection() as connection:
        sealed_url = (await operations.get(connection, change.operation_id)).sealed_url
    url = services.vault.open(sealed_url) if sealed_url else links.success_url
    return answers.CheckoutOpened(outcome=outcome.kind, session_id=outcome.session_id, checkout_url=url)
