"""Buying a plan or a pack, and previewing what a plan would cost."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from tempobill.activities.messages import AssignRequest, Outcome, PackRequest, PlanRequest
from tempobill.api import answers
from tempobill.api.actions.links import issue_token, wants_token
from tempobill.api.bodies import CheckoutBody, Redirecting
from tempobill.api.idempotency import Change
from tempobill.billing.catalog.plans import Catalog, Interval
from tempobill.billing.catalog.price_book import Offer, PriceBook
from tempobill.billing.problems import CheckoutFailed, InvalidRequest, StripeFailed
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.addons import item_changes
from tempobill.billing.subscriptions.arranging import present_offer
from tempobill.billing.subscriptions.checkouts import ReturnLinks
from tempobill.billing.subscriptions.entitlements import offer_of
from tempobill.billing.subscriptions.plan_changes import (
    Downgrade,
    NewCheckout,
    Purchase,
    Upgrade,
    currency_for,
    decide_change,
    offer_on_sale,
    split_plan_id,
)
from tempobill.store import operations
from tempobill.store.subscriptions import seat_changes
from tempobill.workflows.commands import AnyRequest, Update, command
from tempobill.workflows.subscription import SubscriptionWorkflow


class PlanChoice(NamedTuple):
    # With add-ons, these two may be left out. They are then the account's own.
    plan: str | None
    interval: Interval | None = None
    proration_date: datetime | None = None
    # For an address in TEMPOBILL_ADMIN_EMAILS.
    skips_payment: bool = False
    # For a GET, which must never charge the card on file.
    only_by_checkout: bool = False
    addons: Mapping[str, int] = {}
    currency: str | None = None
    # Only an API key may sell a plan that is not listed.
    unlisted_too: bool = False


def choice_in(body: CheckoutBody, catalog: Catalog, *, skips_payment: bool, unlisted_too: bool = False) -> PlanChoice:
    if body.plan and body.plan_id:
        raise InvalidRequest.at("planId", "stands for plan and interval, so send one or the other")
    if not ((name := body.plan or body.plan_id) or body.addons):
        raise InvalidRequest.at("plan", "is required")
    plan, interval = split_plan_id(name, catalog) if name else (None, None)
    if interval and body.interval not in (None, interval):
        raise InvalidRequest.at("interval", f"disagrees with {name}")
    wanted = plan, interval or body.interval, body.proration_date, skips_payment
    return PlanChoice(*wanted, addons=body.addons, currency=body.currency, unlisted_too=unlisted_too)


def _offer(choice: PlanChoice, account: Account, book: PriceBook, now: datetime) -> Offer:
    """A change of quantities keeps the version that the account has, even if that is no longer sold."""
    currency, live = currency_for(account, choice.currency, book.catalog), account.subscription_at(now)
    if choice.addons and live and (present := present_offer(live, book)):
        is_own_plan = choice.plan is None or book.catalog.find_plan(choice.plan) is book.catalog.plans[present.plan]
        if is_own_plan and choice.interval in (None, present.interval):
            return present.model_copy(update={"addons": {}})
        choice = choice._replace(plan=choice.plan or present.plan)
    return offer_on_sale(book, _named(choice), choice.interval or "monthly", currency, unlisted_too=choice.unlisted_too)


def _named(choice: PlanChoice) -> str:
    if choice.plan is None:
        raise InvalidRequest.at("plan", "is required")
    return choice.plan


async def buy_plan(change: Change, choice: PlanChoice, links: ReturnLinks) -> answers.CheckoutOpened:
    account, book = await change.load()
    if choice.skips_payment:
        grant = change.request(AssignRequest, plan=book.catalog.plan_named(_named(choice)).key)
        await command(change.services, SubscriptionWorkflow.assign, grant)
        return answers.CheckoutOpened(outcome="granted", checkout_url=links.success_url)
    request = change.request(
        PlanRequest,
        offer=_offer(choice, account, book, change.services.clock()),
        purchase=Purchase(addons=dict(choice.addons)),
        proration_date=choice.proration_date,
        only_by_checkout=choice.only_by_checkout,
    )
    return await sell(change, SubscriptionWorkflow.change_plan, request, links)


async def buy_pack(
    change: Change,
    pack_type: str,
    links: ReturnLinks,
    quantity: int | None = None,
    currency: str | None = None,
    save_card: bool | None = None,
) -> answers.CheckoutOpened:
    account, book = await change.load()
    pack, currency = book.catalog.pack_named(pack_type), currency_for(account, currency, book.catalog)
    quantity, save_card = pack.checked_quantity(quantity), pack.most > 1 if save_card is None else save_card
    request = change.request(PackRequest, pack=pack.key, quantity=quantity, currency=currency, save_card=save_card)
    return await sell(change, SubscriptionWorkflow.buy_pack, request, links)


async def as_asked(change: Change, opened: answers.CheckoutOpened, body: Redirecting) -> answers.CheckoutOpened:
    """With a one-time token in place of the URL, if the caller or the operator wants that."""
    if not (wants_token(change.services.settings, body) and opened.checkout_url):
        return opened
    token = await issue_token(change.services, change.account_id, "checkout", opened.checkout_url)
    swapped = {"checkout_url": None, "checkout_redirect_token": token.secret, "expires_at": token.expires_at}
    return opened.model_copy(update=swapped)


async def preview(change: Change, choice: PlanChoice) -> answers.Preview:
    services, now = change.services, change.services.clock()
    account, book = await change.load()
    async with services.database.connection() as connection:
        held = await seat_changes.held(connection, account.id)
    quoted = answers.Preview(
        outcome="granted",
        amount_due_cents=0,
        currency=currency_for(account, choice.currency, book.catalog),
        lines=[],
        effective_at=now,
        proration_date=now.replace(microsecond=0),
    )
    if choice.skips_payment:
        book.catalog.plan_named(_named(choice))
        return quoted
    offer, purchase = _offer(choice, account, book, now), Purchase(addons=dict(choice.addons))
    decision = decide_change(account, offer, book, now, choice.proration_date, purchase, held)
    quoted.addons = decision.offer.addons
    quoted.outcome = decision.kind
    match decision:
        case NewCheckout():
            quoted.lines = _first_invoice(decision, book)
            quoted.amount_due_cents = sum(line.amount_cents for line in quoted.lines)
        case Upgrade():
            assert account.subscription
            changes = item_changes(account.subscription, offer_of(account.subscription, book), decision.offer, book)
            quote = await services.stripe.subscriptions.quote(account.subscription, decision, changes)
            quoted.amount_due_cents, quoted.proration_date = quote.amount_due_cents, decision.proration_date
            quoted.lines = [answers.PreviewLine.model_validate(line, from_attributes=True) for line in quote.lines]
        case Downgrade():
            quoted.effective_at = decision.at
    return quoted


def _first_invoice(checkout: NewCheckout, book: PriceBook) -> list[answers.PreviewLine]:
    offer, trial_days = checkout.offer, checkout.trial_days
    plan, deal = book.catalog.plans[offer.plan], book.version_of(offer).deal
    amounts = {
        f"{plan.name}, " + (f"{trial_days}-day trial" if trial_days else offer.interval): deal.prices[offer.interval]
    }
    for key, quantity in offer.addons.items():
        amounts[f"{quantity} x {plan.addon_name(key)}"] = quantity * deal.addons[key].prices[offer.interval]
    return [
        answers.PreviewLine(description=text, amount_cents=0 if trial_days else cents)
        for text, cents in amounts.items()
    ]


async def sell(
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
    url = services.vault.open(sealed_url) if sealed_url else links.success_url or None
    return answers.CheckoutOpened(outcome=outcome.kind, session_id=outcome.session_id, checkout_url=url)
