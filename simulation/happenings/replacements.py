"""A person makes and ends subscriptions in Stripe's Dashboard."""

from simulation.happenings.choosing import happening
from simulation.happenings.payments import set_card
from simulation.happenings.plans import ask_for, has_no_subscription
from simulation.judge.subscription import Discount, Subscription

# Longer than any gap between rounds, so that a fee is paid before it is due.
DAYS_UNTIL_DUE = 14


@happening(4, when=lambda account: not account.customer_id, in_stripe=True)
async def import_subscriber(account):
    customer = await account.stripe.post("customers", email="ap@example.com", metadata={"account_id": account.id})
    account.customer_id, account.awaits_import = customer["id"], True
    await _create(account, "imported", with_settings=True)


def _can_replace(account):
    if not account.can_command:
        return account.customer_id and has_no_subscription(account)
    subscription = account.subscription
    is_leaving = account.is_steady and subscription.ends_at and account.card_works
    return is_leaving or (subscription.failed_at and not account.contract.is_parked)


@happening(1.5, when=_can_replace, in_stripe=True)
async def replace_subscription(account):
    old = account.subscription
    state = "ended" if not old else "not paid up" if old.failed_at else "set to cancel"
    await _create(account, f"replaced a subscription that was {state}", with_settings=account.chance.random() < 0.5)


def _can_have_twin(account):
    subscription = account.subscription
    is_plain = account.is_steady and not (subscription.ends_at or subscription.downgrade or subscription.migration)
    return is_plain and account.card_works and not subscription.is_free and subscription.pays_by == "card"


@happening(0.3, when=_can_have_twin, in_stripe=True)
async def add_second_subscription(account):
    await _create(account, "added a second paid-up subscription")


@happening(6, when=lambda account: len(account.contract.live) > 1, in_stripe=True)
async def end_spare_subscription(account):
    live = account.contract.live
    await _end(account, account.chance.choice(live) if account.contract.is_parked else live[0])


@happening(0.3, when=lambda account: account.can_command, in_stripe=True)
async def end_subscription(account):
    await _end(account, account.subscription)
    if account.chance.random() < 0.5:
        await _create(account, "replaced a subscription at once")


@happening(0.7, when=lambda account: account.customer_id and has_no_subscription(account), in_stripe=True)
async def pay_stale_checkout(account):
    """The customer completes a Checkout just after being given a subscription in Stripe."""
    offer = account.chance.choice(account.tariff.offers)
    if account.contract.trial_for(offer) or not offer.price:
        return
    if not account.card_works:
        await set_card(account, works=True)
    session_id = (await ask_for(account, offer))["session_id"]
    await _create(account, "subscribed in Stripe with a Checkout open")
    await account.ask("POST", "/sync")
    if (await account.stripe.get(f"checkout/sessions/{session_id}"))["status"] == "open":
        await account.pay(f"/checkout/{session_id}/pay")
        account.duplicates.append(offer.price)
        account.did("paid for a duplicate")


async def _create(account, deed, *, with_settings=False):
    """With settings, it may have a tax rate and a discount on its item, and be paid by invoice."""
    stripe, chance, customer = account.stripe, account.chance, account.customer_id
    subscription = Subscription(chance.choice(account.tariff.offers))
    item = {"price": (await stripe.price_of(subscription.offer, account.tariff.currency))["id"]}
    if with_settings and chance.random() < 0.5:
        subscription.tax_percent = 19
        item["tax_rates"] = [(await stripe.post("tax_rates", display_name="VAT", percentage=19, inclusive=False))["id"]]
    if with_settings and chance.random() < 0.5:
        subscription.discounts.append(Discount(25, account.now, is_on_item=True))
        item["discounts"] = [{"coupon": (await stripe.post("coupons", percent_off=25, duration="forever"))["id"]}]
    if with_settings and chance.random() < 0.4:
        subscription.pays_by = "invoice"
        await stripe.post(f"customers/{customer}", email="ap@example.com")
        collection = {"collection_method": "send_invoice", "days_until_due": DAYS_UNTIL_DUE}
    else:
        card = await stripe.post("payment_methods/pm_card_visa/attach", customer=customer)
        collection = {"default_payment_method": card["id"]}
    subscription.id = (await stripe.post("subscriptions", customer=customer, items=[item], **collection))["id"]
    account.card_works = True
    account.contract.subscribe_in_stripe(subscription, account.now)
    settings = f"by {subscription.pays_by}, {subscription.tax_percent}% tax, {len(subscription.discounts)} discounts"
    account.did(deed, f"{subscription.offer}, {settings}")
    account.contract.seen["subscriptions paid by invoice"] += subscription.pays_by == "invoice"
    account.contract.seen["subscriptions with a tax rate"] += bool(subscription.tax_percent)


async def _end(account, subscription):
    deed = "ended a parked subscription" if account.contract.is_parked else "ended a subscription in Stripe"
    await account.stripe.delete(f"subscriptions/{subscription.id}")
    subscription.end(account.now)
    account.contract.pass_time(account.now)
    account.did(deed, subscription.offer)
