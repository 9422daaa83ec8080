"""The permissions of a restricted key, and which of them a call needs."""

from tempobill.sandbox.api.expansion import LINKS
from tempobill.sandbox.api.routing import Endpoint
from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.errors import ApiError

# By a path's first part after /v1, or its first two. Stripe still calls prices plans here.
RESOURCES = {
    "billing/meter_events": "billing_meter_event",
    "billing/meters": "billing_meter",
    "billing_portal": "customer_portal",
    "charges": "charge",
    "checkout": "checkout_session",
    "coupons": "coupon",
    "credit_notes": "credit_note",
    "customers": "customer",
    "disputes": "dispute",
    "events": "event",
    "invoice_payments": "invoice",
    "invoiceitems": "invoice",
    "invoices": "invoice",
    "payment_intents": "payment_intent",
    "payment_methods": "payment_method",
    "prices": "plan",
    "products": "product",
    "promotion_codes": "promotion_code",
    "refunds": "refund",
    "subscription_schedules": "subscription",
    "subscriptions": "subscription",
    "tax_rates": "tax_rate",
    "webhook_endpoints": "webhook",
}
ALL = {f"rak_{resource}_{access}" for resource in RESOURCES.values() for access in ("read", "write")}


def check(account: Account, endpoint: Endpoint, expand: list[str]) -> None:
    denied = account.settings.get("denied_permissions", [])
    for permission in _needed(endpoint, expand) if denied else []:
        if permission in denied:
            raise ApiError(
                "The provided key 'rk_test_*********' does not have the required permissions for this endpoint on "
                f"account 'acct_sandbox'. Having the '{permission}' permission would allow this request to continue.",
                status=403,
            )


def _needed(endpoint: Endpoint, expand: list[str]) -> list[str]:
    """The endpoint's own, then leave to read whatever is expanded."""
    parts = endpoint.path.split("/")[2:]
    resource = RESOURCES.get("/".join(parts[:2])) or RESOURCES[parts[0]]
    if parts[-1] == "payment_methods":
        resource = "payment_method"
    access = "write" if endpoint.method != "GET" and endpoint.keeps_changes else "read"
    reached = (f"{LINKS[name]}s" for path in expand for name in path.split(".") if name in LINKS)
    return [f"rak_{resource}_{access}", *(f"rak_{RESOURCES[each]}_read" for each in reached if each in RESOURCES)]
