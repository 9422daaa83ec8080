"""Sales agrees and amends contracts, and a customer tries a plan without a card."""

from simulation.account import LINKS
from simulation.happenings.choosing import happening
from simulation.happenings.payments import set_card
from simulation.happenings.plans import complete, has_no_subscription, judge_answer
from simulation.happenings.replacements import DAYS_UNTIL_DUE
from simulation.judge.arithmetic import MONTHS
from simulation.judge.subscription import Subscription
from simulation.judge.tariff import Offer, Plan


def _unlisted(account):
    return next((plan for plan in account.tariff.plans.values() if plan.is_contract), None)


def _can_agree(account):
    if has_no_subscription(account):
        return _unlisted(account)
    subscription = account.subscription
    return _unlisted(account) and account.is_steady and account.card_works and not subscription.cancel_at


@happening(1, when=_can_agree)
async def agree_contract(account):
    """For a subscriber it is an upgrade or an amendment, which keeps the interval and the way of paying."""
    chance, subscription = account.chance, account.subscription
    interval = subscription.offer.interval if subscription else chance.choice(list(MONTHS))
    pays_by = subscription.pays_by if subscription else chance.choice(["card", "invoice"])
    offer, terms = _negotiate(account, interval)
    terms |= {"collection": pays_by} | ({"days_until_due": DAYS_UNTIL_DUE} if pays_by == "invoice" else LINKS)
    if pays_by == "invoice":
        await account.ask("PUT", "/account", email="ap@example.com")
    if not account.card_works:
        await set_card(account, works=True)
    answer = await account.ask("PUT", "/contract", plan=offer.plan.key, **terms, **account.currency_named)
    account.did("contracts amended" if subscription and subscription.offer.plan.is_contract else "contracts", terms)
    if subscription:
        judge_answer(account, offer, answer)
    elif pays_by == "card":
        await complete(account, offer, judge_answer(account, offer, answer))
    else:
        account.expect("the outcome", "granted", answer.get("outcome") or answer["error"])
        account.contract.subscribe_in_stripe(Subscription(offer, pays_by), account.now)
        await _learn_subscription_id(account)


def _negotiate(account, interval):
    """Each is dearer than what the account has, includes more, and is no dearer by the unit."""
    chance, plan, present = account.chance, _unlisted(account), account.contract.term_at(account.now)
    price = (present.offer.price // 100 if present.cycle.subscription else 0) + chance.randint(40, 90) * MONTHS[
        interval
    ]
    included = {
        meter: int(max(plan.allowance(meter), present.plan.allowance(meter))) + 1 for meter in account.tariff.meters
    }
    first, *others = included
    tiers = [{"up_to": included[first] + 500, "price": "0.012"}, {"price": "0.008"}]
    overage = {first: {"tiers": tiers}} | dict.fromkeys(others, "0.02")
    terms = {"included": included, "overage": overage, "usage_credit": str(chance.randint(1, 30))}
    private = Plan(plan.key, plan.rank, plan.table | terms | {"price": {interval: price}})
    return Offer(private, interval), terms | {"price": str(price), "interval": interval}


def _cardless_offers(account):
    offers = (offer for offer in account.tariff.offers if offer.plan.table.get("trial_card") is False)
    return [] if account.customer_id else list(offers)


@happening(25, when=_cardless_offers)
async def try_without_card(account):
    offer = account.chance.choice(_cardless_offers(account))
    answer = await account.ask("POST", "/trial", plan=offer.plan.key, interval=offer.interval, **account.currency_named)
    account.did("trials without a card", offer)
    account.expect("the error of `/trial`", None, answer.get("error"))
    account.contract.check_out(offer, account.now)
    account.subscription.awaits_card = True
    await _learn_subscription_id(account)


@happening(12, when=lambda account: account.subscription and account.subscription.awaits_card)
async def add_card_in_trial(account):
    await set_card(account, works=True)
    account.subscription.awaits_card, account.lagging_since = False, account.now
    account.did("added a card in a trial")


async def _learn_subscription_id(account):
    account.customer_id = (await account.ask("GET", "/subscription"))["stripe_customer_id"]
    account.subscription.id = (await account.stripe.list("subscriptions", customer=account.customer_id))[0]["id"]
