"""The customer subscribes, changes plan, cancels and resumes."""

from simulation.account import BANK_ACCOUNTS, LINKS, PAYS
from simulation.happenings.choosing import happening
from simulation.happenings.payments import set_card


def has_no_subscription(account):
    return not account.contract.live


def with_addons_chosen(account, offer):
    """Mostly the fewest of each that will do."""

    def chosen(key, addon):
        fewest = offer.plan.fewest(key, account.balances.in_use)
        return (
            account.chance.randint(fewest, min(fewest + 3, addon["most"])) if account.chance.random() < 0.4 else fewest
        )

    return offer.with_addons({key: chosen(key, addon) for key, addon in offer.plan.addons.items()})


async def ask_for(account, offer):
    body = {"plan": offer.plan.key, "interval": offer.interval} | ({"addons": offer.addons} if offer.addons else {})
    return judge_answer(
        account, offer, await account.ask("POST", "/checkout", **body, **account.currency_named, **LINKS)
    )


def judge_answer(account, offer, answer):
    outcome = answer.get("outcome") or answer["error"]["code"]
    account.did(f"plan request: {outcome}", offer)
    if refusals := account.contract.refusals(offer):
        account.expect("the refusal", outcome if outcome in refusals else refusals, outcome)
    else:
        expected = account.contract.ask_for(offer, account.now, card_works=account.card_works)
        account.expect("the outcome", expected, outcome)
    return answer


@happening(9, when=has_no_subscription)
async def subscribe(account):
    await _check_out(account, "card", PAYS)


@happening(1.5, when=lambda account: has_no_subscription(account) and account.tariff.currency in BANK_ACCOUNTS)
async def subscribe_by_debit(account):
    await _check_out(account, "debit", BANK_ACCOUNTS[account.tariff.currency])


def _can_change_plan(account):
    subscription = account.subscription
    ends_mid_period = (
        account.can_command and subscription.cancel_at and subscription.cancel_at < subscription.period_end
    )
    if not account.can_command or ends_mid_period or subscription.forfeited_period or account.disputed:
        return False
    # With add-ons, a credit may pay in place of a card that fails.
    return not account.tariff.has_addons or (account.card_works and not subscription.lowered)


@happening(2.5, when=_can_change_plan)
async def change_plan(account):
    subscription, offers = account.subscription, account.tariff.offers
    if subscription.cancel_at or subscription.pays_by == "debit":
        # Another interval would move the periods, and no rule says what then becomes of a date or a debit.
        offers = [offer for offer in offers if offer.interval == subscription.offer.interval]
    if account.tariff.has_addons:
        offers = [offer for offer in offers if (offer.plan.key, offer.interval) != _held(subscription)]
    offer = with_addons_chosen(account, account.chance.choice(offers))
    answer = await ask_for(account, offer)
    if answer.get("outcome") == "payment_required" and account.chance.random() < 0.6:
        await account.pay(f"/invoices/{answer['checkout_url'].rpartition('/')[2]}/pay", must_sync=True)
        subscription.upgrade(offer, account.now)
        account.did("paid for an upgrade by hand")


def _held(subscription):
    return subscription.offer.plan.key, subscription.offer.interval


@happening(0.7, when=lambda account: account.can_command)
async def cancel(account):
    account.did("cancelled while parked" if account.contract.is_parked else "cancelled")
    await account.command("/cancel")
    account.contract.cancel(account.now)


def _can_resume(account):
    subscription = account.subscription
    if not account.is_steady or any(
        "follows" not in subscription.offer.plan.addons[key] for key in subscription.lowered
    ):
        return False
    return subscription.ends_at or subscription.downgrade or subscription.migration


@happening(2, when=_can_resume)
async def resume(account):
    account.did("resumed with a migration ahead" if account.subscription.migration else "resumed")
    await account.command("/resume")
    account.subscription.resume()


async def _check_out(account, pays_by, number):
    offer = with_addons_chosen(account, account.chance.choice(account.tariff.offers))
    if not account.card_works:
        await set_card(account, works=True)
    await complete(account, offer, await ask_for(account, offer), pays_by, number)


async def complete(account, offer, answer, pays_by="card", number=PAYS):
    """Some customers leave the Checkout."""
    if account.chance.random() < 0.9:
        session = await account.pay(f"/checkout/{answer['session_id']}/pay", card=number)
        account.contract.check_out(offer, account.now, pays_by)
        account.subscription.id = session["subscription"]
        account.did(f"subscribed by {pays_by}")
