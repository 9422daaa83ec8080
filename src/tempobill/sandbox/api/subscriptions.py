"""Subscriptions and their schedules."""

from stripe import params as sdk

from tempobill.sandbox.api.routing import PAGING, Routes, page
from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.errors import missing
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import cancellations, schedules, subscription_status, subscriptions, updates

routes = Routes()
routes.retrieve("/v1/subscriptions", sdk.SubscriptionRetrieveParams, "subscription")
routes.retrieve("/v1/subscription_schedules", sdk.SubscriptionScheduleRetrieveParams, "subscription_schedule")
routes.listing("/v1/subscription_schedules", sdk.SubscriptionScheduleListParams, "subscription_schedule", "customer")

SETTINGS = """items.price items.quantity items.metadata metadata description default_payment_method discounts
    items.discounts items.tax_rates default_tax_rates collection_method days_until_due
    automatic_tax.enabled cancel_at cancel_at_period_end trial_end proration_behavior off_session
    pending_invoice_item_interval trial_settings.end_behavior.missing_payment_method"""
CANCELLATION_DETAILS = "cancellation_details.comment cancellation_details.feedback"


@routes(
    "POST /v1/subscriptions",
    sdk.SubscriptionCreateParams,
    f"""{SETTINGS} customer currency trial_period_days billing_mode.type=flexible
    payment_behavior=allow_incomplete|default_incomplete|error_if_incomplete""",
)
def create_subscription(account: Account, params: Obj) -> Obj:
    return subscriptions.create(account, params)


@routes("GET /v1/subscriptions", sdk.SubscriptionListParams, f"{PAGING} created customer status price")
def list_subscriptions(account: Account, params: Obj) -> Obj:
    def keep(subscription: Obj) -> bool:
        status = subscription["status"]
        answers_to = {status, "all", "ended" if status in subscription_status.ENDED else status}
        prices = (None, *(item["price"]["id"] for item in subscription["items"]))
        listed = params["status"] in answers_to if "status" in params else status != "canceled"
        return listed and params.get("price") in prices

    return page(account, "subscription", params, keep)


@routes(
    "POST /v1/subscriptions/{id}",
    sdk.SubscriptionUpdateParams,
    f"""{SETTINGS} items.id items.deleted proration_date billing_cycle_anchor pause_collection {CANCELLATION_DETAILS}
    payment_behavior=allow_incomplete|error_if_incomplete|pending_if_incomplete""",
)
def update_subscription(account: Account, params: Obj, id_: str) -> Obj:
    subscription = account.get("subscription", id_)
    updates.update(account, subscription, params)
    return subscription


@routes("DELETE /v1/subscriptions/{id}", sdk.SubscriptionCancelParams, f"invoice_now prorate {CANCELLATION_DETAILS}")
def cancel_subscription(account: Account, params: Obj, id_: str) -> Obj:
    subscription = account.get("subscription", id_)
    cancellations.cancel_now(account, subscription, **params)
    return subscription


@routes("POST /v1/subscriptions/{id}/resume", sdk.SubscriptionResumeParams, "billing_cycle_anchor.type=now")
def resume_subscription(account: Account, _: Obj, id_: str) -> Obj:
    subscription = account.get("subscription", id_)
    updates.resume(account, subscription)
    return subscription


@routes("POST /v1/subscription_schedules", sdk.SubscriptionScheduleCreateParams, "from_subscription")
def create_schedule(account: Account, params: Obj) -> Obj:
    if "from_subscription" not in params:
        raise missing("from_subscription")
    return schedules.create(account, account.get("subscription", params["from_subscription"], "from_subscription"))


@routes(
    "POST /v1/subscription_schedules/{id}",
    sdk.SubscriptionScheduleUpdateParams,
    """end_behavior=release|cancel metadata proration_behavior phases.items.price phases.items.quantity
    phases.start_date phases.end_date phases.duration phases.trial_end phases.proration_behavior
    phases.billing_cycle_anchor phases.discounts phases.automatic_tax.enabled phases.default_payment_method
    phases.metadata phases.items.discounts phases.items.tax_rates phases.items.metadata phases.default_tax_rates
    phases.collection_method phases.invoice_settings.days_until_due phases.description phases.trial phases.currency
    phases.invoice_settings.issuer.type=self default_settings.automatic_tax.enabled default_settings.description
    default_settings.billing_cycle_anchor default_settings.collection_method default_settings.default_payment_method
    default_settings.invoice_settings.days_until_due default_settings.invoice_settings.issuer.type=self""",
)
def update_schedule(account: Account, params: Obj, id_: str) -> Obj:
    schedule = account.get("subscription_schedule", id_)
    schedules.update(account, schedule, params)
    return schedule


@routes("POST /v1/subscription_schedules/{id}/release", sdk.SubscriptionScheduleReleaseParams, "preserve_cancel_date")
def release_schedule(account: Account, params: Obj, id_: str) -> Obj:
    schedule = account.get("subscription_schedule", id_)
    schedules.release(account, schedule, **params)
    return schedule


@routes("POST /v1/subscription_schedules/{id}/cancel", sdk.SubscriptionScheduleCancelParams, "invoice_now prorate")
def cancel_schedule(account: Account, params: Obj, id_: str) -> Obj:
    schedule = account.get("subscription_schedule", id_)
    invoice_now, prorate = params.get("invoice_now", True), params.get("prorate", True)
    cancellations.cancel_now(account, schedules.managed(account, schedule), invoice_now=invoice_now, prorate=prorate)
    return schedule
