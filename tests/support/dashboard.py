"""What a person, or another application, does directly in Stripe."""

import hashlib
import hmac
import json
import time
from datetime import datetime
from itertools import count

_event_numbers = count(1)


async def paying_customer(world, **metadata):
    card = {"payment_method": "pm_card_visa", "invoice_settings": {"default_payment_method": "pm_card_visa"}}
    return (await world.stripe.customers.create_async({"metadata": metadata, **card})).id


async def foreign_price(world, cents=1_000, currency="eur"):
    product = await world.stripe.products.create_async({"name": "Something else"})
    params = {"product": product.id, "currency": currency, "unit_amount": cents, "recurring": {"interval": "month"}}
    return (await world.stripe.prices.create_async(params)).id


async def price_of(world, plan, interval="monthly"):
    return (await world.services.price_book()).newest_version(plan).price_ids[interval]


async def add_subscription(world, customer_id, price_id, **more):
    await world.control(f"/customers/{customer_id}/card", wait=False)
    params = {"customer": customer_id, "items": [{"price": price_id}], **more}
    return await world.stripe.subscriptions.create_async(params)


async def update_subscription(account, **params):
    await account.world.stripe.subscriptions.update_async((await account.stripe_subscription()).id, params)
    await account.world.settle()


async def swap_price(account, price_id, **params):
    base = next(
        i for i in (await account.stripe_subscription()).items.data if i.price.recurring.usage_type != "metered"
    )
    await update_subscription(account, items=[{"id": base.id, "price": price_id}], **params)


async def cancel_at_once(account):
    await account.world.stripe.subscriptions.cancel_async((await account.stripe_subscription()).id)
    await account.world.settle()


def signature(body, secret, signed_at):
    return hmac.new(secret.encode(), f"{signed_at}.{body}".encode(), hashlib.sha256).hexdigest()


async def send_event(world, event_type, subject, *, secrets=None, age=0, path="/api/v1/billing/stripe/webhook", **more):
    """A webhook written by hand, signed with each of the secrets."""
    event = {"id": f"evt_{next(_event_numbers)}", "type": event_type, "livemode": False, "data": {"object": subject}}
    body, signed_at = json.dumps(event | more), int(time.time()) - age
    signatures = [f"v1={signature(body, secret, signed_at)}" for secret in secrets or [world.identity.webhook_secret]]
    return await world.web.post(
        path, content=body, headers={"Stripe-Signature": ",".join([f"t={signed_at}", *signatures])}
    )


def unix(day):
    """`06-01` is in 2027."""
    return int(datetime.fromisoformat(f"{day if day[:4].isdigit() else '2027-' + day}T00:00Z").timestamp())


async def coupon(world, duration="forever", **params):
    return (await world.stripe.coupons.create_async({"duration": duration, **params})).id


async def add_coupon(account, **params):
    await update_subscription(account, discounts=[{"coupon": await coupon(account.world, **params)}])


async def last_charge(account):
    return (await account.world.stripe.charges.list_async({"customer": await account.customer_id()})).data[0]


async def refunds(world):
    return [refund.amount for refund in (await world.stripe.refunds.list_async()).data]
