"""A person edits a subscription in Stripe's Dashboard."""

from simulation.happenings.choosing import happening
from simulation.judge.arithmetic import DAY, MONTHS, months_after, whole_months
from simulation.judge.subscription import Discount


def _is_paying(account):
    return account.is_steady and not account.subscription.is_free


def _has_nothing_arranged(account):
    subscription = account.subscription
    return _is_paying(account) and not (subscription.ends_at or subscription.downgrade or subscription.migration)


@happening(1, when=lambda account: account.is_steady, in_stripe=True)
async def change_coupon(account):
    """A subscription has one at a time, beside any on its plan item."""
    subscription, now = account.subscription, account.now
    kind = account.chance.choice(["forever", "repeating", "for plans only", "for another product", "removed"])
    if kind == "for plans only" and any(plan.is_contract for plan in account.tariff.plans.values()):
        kind = "forever"
    discount, coupon = Discount(account.chance.choice([10, 15, 33, 50]), now), {"duration": "forever"}
    if kind == "repeating":
        months = account.chance.randint(1, 3)
        discount.end, coupon = months_after(now, months), {"duration": "repeating", "duration_in_months": months}
    elif kind == "for plans only":
        tariff = account.tariff
        products = {(await account.stripe.price_of(offer, tariff.currency))["product"] for offer in tariff.offers}
        discount.on_overage, coupon["applies_to"] = False, {"products": sorted(products)}
    elif kind == "for another product":
        product = await account.stripe.post("products", name="Training")
        discount.on_fees, discount.on_overage, coupon["applies_to"] = False, False, {"products": [product["id"]]}
    for earlier in subscription.discounts:
        if earlier.is_in_force(now) and not earlier.is_on_item:
            earlier.end = now
    if kind == "removed":
        edited = await _edit(account, discounts="")
    else:
        made = await account.stripe.post("coupons", percent_off=discount.percent, **coupon)
        edited = await _edit(account, discounts=[{"coupon": made["id"]}])
        subscription.discounts.append(discount)
    if edited["schedule"]:
        # A schedule would undo the edit at its next phase, if the engine were away until then.
        await account.ask("POST", "/sync")
    account.did(f"coupon {kind}", "" if kind == "removed" else f"{discount.percent}% until {discount.end}")


@happening(0.5, when=_is_paying, in_stripe=True)
async def pause_collection(account):
    behavior = account.chance.choice(["void", "mark_uncollectible", "keep_as_draft"])
    await _edit(account, pause_collection={"behavior": behavior})
    account.subscription.is_paused = True
    account.did("paused collection", behavior)


@happening(3, when=lambda account: account.subscription and account.subscription.is_paused, in_stripe=True)
async def resume_collection(account):
    await _edit(account, pause_collection="")
    account.subscription.is_paused = False
    account.did("resumed collection")


@happening(0.6, when=_has_nothing_arranged, in_stripe=True)
async def set_cancel_date(account):
    """Inside the present period, or at the end of a later one."""
    subscription = account.subscription
    anchor, period = subscription.cycle.anchor, MONTHS[subscription.offer.interval]
    date = months_after(anchor, whole_months(anchor, subscription.period_end) + period * account.chance.randint(1, 3))
    soon = account.now + DAY * account.chance.randint(2, 20)
    is_soon = soon < subscription.period_end and account.chance.random() < 0.3
    if not await _has_schedule(account):
        subscription.cancel_at = soon if is_soon else date
        await _edit(account, cancel_at=subscription.cancel_at, proration_behavior="none")
        account.did("set a date to cancel", subscription.cancel_at)


@happening(0.6, when=_has_nothing_arranged, in_stripe=True)
async def give_free_time(account):
    subscription, end = account.subscription, account.now + DAY * account.chance.randint(5, 50)
    paid = await account.stripe.list("invoices", subscription=subscription.id, status="paid")
    if any(invoice["amount_paid"] for invoice in paid) and not await _has_schedule(account):
        await _edit(account, trial_end=end, proration_behavior="none")
        subscription.begin_free_time(account.now, end)
        account.did("gave free time", end)


@happening(0.4, when=lambda account: _has_nothing_arranged(account) and account.card_works, in_stripe=True)
async def swap_in_unknown_price(account):
    """A copy of the price, at the same amount."""
    if await _has_schedule(account):
        return
    item = await _plan_item(account)
    price = item["price"]
    copied = {name: price[name] for name in ("product", "currency", "unit_amount")}
    recurring = {"interval": price["recurring"]["interval"]}
    copy = await account.stripe.post("prices", **copied, recurring=recurring, metadata={"copy_of": price["id"]})
    await _edit(account, items=[{"id": item["id"], "price": copy["id"]}], proration_behavior="none")
    account.subscription.has_unknown_price = True
    account.did("swapped in an unknown price")


@happening(3, when=lambda account: account.subscription and account.subscription.has_unknown_price, in_stripe=True)
async def restore_price(account):
    item = await _plan_item(account)
    original = item["price"]["metadata"]["copy_of"]
    await _edit(account, items=[{"id": item["id"], "price": original}], proration_behavior="none")
    account.subscription.has_unknown_price = False
    account.did("restored the price")
    code, printed = await account.site.run("account", "release", account.id)
    account.expect("the error of `account release`", None, printed if code else None)


async def _edit(account, **fields):
    return await account.stripe.post(f"subscriptions/{account.subscription.id}", **fields)


async def _has_schedule(account):
    return (await account.stripe.get(f"subscriptions/{account.subscription.id}"))["schedule"]


async def _plan_item(account):
    items = (await account.stripe.get(f"subscriptions/{account.subscription.id}"))["items"]["data"]
    return next(item for item in items if item["price"]["recurring"]["usage_type"] == "licensed")
