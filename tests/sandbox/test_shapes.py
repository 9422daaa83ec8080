"""Everything the sandbox returns, checked field by field against the SDK's resource classes."""

from decimal import Decimal
from typing import ForwardRef, Literal, Union, get_args, get_origin

import stripe

from tempobill.sandbox.core.shapes import ABSENT_BY_DEFAULT, RESOURCES
from tests.sandbox.harness import FAILS_LATER, UPGRADE, at

SCALARS = {bool: (bool,), int: (int,), float: (int, float), str: (str,), Decimal: (str,)}
LISTS = (
    *("charges", "checkout/sessions", "coupons", "credit_notes", "customers", "disputes", "events", "invoice_payments"),
    *("invoiceitems", "invoices", "billing/meters", "payment_intents", "payment_methods", "prices", "products"),
    *("promotion_codes", "refunds", "subscription_schedules", "subscriptions", "tax_rates", "webhook_endpoints"),
)


class Inspection:
    def __init__(self):
        self.kinds = set()
        self.problems = set()

    def resource(self, value):
        if value["object"] == "list":
            for each in value["data"]:
                self.resource(each)
            return
        self.kinds.add(value["object"])
        self.fields(value, RESOURCES[value["object"]])
        if value["object"] == "event":
            self.resource(value["data"]["object"])

    def fields(self, value, shape):
        declared = {name: hint for name, hint in vars(shape)["__annotations__"].items() if name[0].islower()}
        wrong = (value.keys() ^ declared.keys()) - ABSENT_BY_DEFAULT
        wrong |= {name for name in value.keys() & declared.keys() if not self.fits(value[name], declared[name])}
        self.problems |= {f"{shape.__qualname__}.{name}" for name in wrong}

    def fits(self, value, hint):
        origin, options = get_origin(hint), get_args(hint)
        if origin is Union:
            # An enumeration's `str` is for values that this API version does not have.
            is_enumeration = any(get_origin(each) is Literal for each in options)
            return any(self.fits(value, each) for each in options if not (is_enumeration and each is str))
        if origin is Literal:
            return value in options
        if origin is list:
            return isinstance(value, list) and all(self.fits(each, options[0]) for each in value)
        if hint in SCALARS or hint is type(None):
            return type(value) in SCALARS.get(hint, (hint,))
        if not isinstance(value, dict):
            return False
        if isinstance(hint, str | ForwardRef) or origin is stripe.ListObject:
            self.resource(value)
        elif origin is None:
            self.fields(value, hint)
        return True


async def make_one_of_everything(world):
    await world.v1.coupons.create_async({"id": "ten", "percent_off": 10, "duration": "forever"})
    await world.v1.promotion_codes.create_async({"code": "TEN", "promotion": {"type": "coupon", "coupon": "ten"}})
    taxed = {"automatic_tax": {"enabled": True}, "customer_update": {"address": "auto"}}
    prices = await world.price(1_000), await world.metered_price("0.5")
    session = await world.checkout(*prices, allow_promotion_codes=True, **taxed)
    plan = await world.v1.subscriptions.retrieve_async((await world.pay(session, promotion_code="TEN")).subscription)
    event = await world.report(plan, 10)
    await world.pay(
        await world.checkout(await world.price(500, None), mode="payment", invoice_creation={"enabled": True})
    )
    await world.v1.subscriptions.create_async(
        {
            "customer": await world.customer(None),
            "items": [{"price": prices[0]}],
            "trial_period_days": 1,
            "trial_settings": {"end_behavior": {"missing_payment_method": "pause"}},
        }
    )
    await world.add_item(plan.customer, 100)
    rate = await world.tax_rate(10)
    invoice = await world.bill(await world.customer(), 1_000, default_tax_rates=[rate], discounts=[{"coupon": "ten"}])
    credited = [
        {"type": "invoice_line_item", "invoice_line_item": invoice.lines.data[0].id, "amount": 100},
        {"type": "custom_line_item", "unit_amount": 10, "tax_rates": [rate]},
    ]
    await world.v1.credit_notes.create_async(
        {"invoice": invoice.id, "lines": credited, "refund_amount": 60, "credit_amount": 50}
    )
    await world.control(f"customers/{invoice.customer}/discount", coupon="ten")
    await world.control(f"customers/{invoice.customer}/card", card="pm_failed_de")
    await world.bill(invoice.customer, 1_000)
    await world.bill(await world.customer("pm_usBankAccount_success"), 1_000)
    await world.go_to("04-20")
    charge = (await world.v1.charges.list_async({"customer": plan.customer})).data[0]
    await world.v1.refunds.create_async({"charge": charge.id, "amount": 100, "reason": "duplicate"})
    await world.control(f"charges/{charge.id}/dispute")
    await world.use_card(plan, FAILS_LATER)
    await world.swap(plan, await world.price(3_000), **UPGRADE)
    await world.v1.subscription_schedules.create_async({"from_subscription": plan.id})
    await world.go_to("05-02")
    span = {"customer": plan.customer, "start_time": at("04-01"), "end_time": at("05-01")}
    return [
        event,
        await world.v1.customers.balance_transactions.list_async(invoice.customer),
        await world.v1.billing.meters.event_summaries.list_async(plan.items.data[1].price.recurring.meter, span),
        await world.v1.billing_portal.sessions.create_async({"customer": plan.customer}),
        await world.v1.checkout.sessions.retrieve_async(
            session.id, {"expand": ["line_items", "subscription.discounts"]}
        ),
        await world.v1.invoices.create_preview_async({"subscription_details": {"items": [{"price": prices[0]}]}}),
    ]


async def test_every_kind_of_object_matches_its_resource_class(world, receiver):
    inspection = Inspection()
    for returned in await make_one_of_everything(world):
        inspection.resource(returned.last_response.data)
    for path in LISTS:
        inspection.resource((await world.request("GET", f"/v1/{path}?limit=100")).json())
    assert sorted(inspection.problems) == []
    assert inspection.kinds == RESOURCES.keys()
