"""The two steps before a plan or its add-ons change: choosing quantities, and seeing what they come to."""

from tempobill.api import answers
from tempobill.api.actions.buying import PlanChoice
from tempobill.api.page import sums
from tempobill.api.page.offers import dials
from tempobill.api.page.overview import standing
from tempobill.api.views.reading import Reading
from tempobill.billing.subscriptions.arranging import present_offer, renewing_offer
from tempobill.billing.subscriptions.plan_changes import currency_for, decide_change, offer_on_sale
from tempobill.store.subscriptions import seat_changes


async def choosing(reading: Reading, choice: PlanChoice) -> dict[str, object]:
    account, book = reading.account, reading.book
    currency = currency_for(account, choice.currency, book.catalog)
    offer = offer_on_sale(book, choice.plan or "", choice.interval or "monthly", currency, unlisted_too=False)
    held = await seat_changes.held(reading.connection, account.id)
    offer = decide_change(account, offer, book, reading.now, held=held).offer
    return standing(reading, currency) | {
        "target": book.catalog.plans[offer.plan],
        "interval": offer.interval,
        "base_cents": book.version_of(offer).deal.prices[offer.interval],
        "dials": dials(offer, book, held),
    }


def confirming(reading: Reading, choice: PlanChoice, quote: answers.Preview) -> dict[str, object]:
    account, book, currency = reading.account, reading.book, quote.currency
    live = account.subscription_at(reading.now)
    present = present_offer(live, book) if live else None
    target = book.catalog.plan_named(choice.plan) if choice.plan else reading.plan
    interval = choice.interval or (present.interval if present else "monthly")
    deal, addons, keeps_plan, renews = target.deal_in(currency), quote.addons, False, True
    if live and present and (present.plan, present.interval) == (target.key, interval):
        renewing = renewing_offer(live, book) or present
        keeps_plan, renews = True, (renewing.plan, renewing.interval) == (present.plan, present.interval)
        deal, addons = book.version_of(renewing if renews else present).deal, {**renewing.addons, **choice.addons}
    offers_trial = bool(target.trial_days and not (account.trial or live))
    return standing(reading, currency) | {
        "quote": quote,
        "choice": choice,
        "target": target,
        "interval": interval,
        "keeps_plan": keeps_plan,
        "offers_trial": offers_trial,
        "has_overage": bool(deal.rates),
        # Empty if the subscription renews as another plan.
        "renewal": sums.recurring(target, deal, interval, addons, currency) if renews else [],
    }
