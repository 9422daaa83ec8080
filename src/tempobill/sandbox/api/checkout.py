"""Checkout and portal sessions."""

from stripe.params import billing_portal as portal_sdk
from stripe.params import checkout as sdk

from tempobill.sandbox.api.routing import PAGING, Routes, page_of
from tempobill.sandbox.core.account import Account, new_id
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import checkout, customers

routes = Routes()
routes.retrieve("/v1/checkout/sessions", sdk.SessionRetrieveParams, "checkout.session")
routes.listing(
    "/v1/checkout/sessions", sdk.SessionListParams, "checkout.session", "customer status payment_intent subscription"
)


@routes(
    "POST /v1/checkout/sessions",
    sdk.SessionCreateParams,
    """mode=payment|subscription ui_mode=hosted_page customer client_reference_id success_url cancel_url
    expires_at metadata line_items.price line_items.quantity allow_promotion_codes automatic_tax.enabled
    customer_update.address customer_update.name subscription_data.metadata subscription_data.description
    subscription_data.billing_mode.type=flexible subscription_data.trial_period_days
    payment_intent_data.metadata invoice_creation.enabled invoice_creation.invoice_data.metadata
    invoice_creation.invoice_data.description managed_payments.enabled currency payment_method_collection
    line_items.adjustable_quantity subscription_data.trial_end payment_intent_data.description
    subscription_data.trial_settings.end_behavior.missing_payment_method payment_intent_data.setup_future_usage
    subscription_data.pending_invoice_item_interval adaptive_pricing.enabled=false|False""",
)
def create_session(account: Account, params: Obj) -> Obj:
    return checkout.create(account, params)


@routes("POST /v1/checkout/sessions/{id}/expire", sdk.SessionExpireParams)
def expire_session(account: Account, _: Obj, id_: str) -> Obj:
    session = account.get("checkout.session", id_)
    checkout.expire(account, session)
    return session


@routes("GET /v1/checkout/sessions/{id}/line_items", sdk.SessionLineItemListParams, PAGING)
def list_line_items(account: Account, params: Obj, id_: str) -> Obj:
    return page_of(checkout.line_items(account.get("checkout.session", id_)), params)


@routes(
    "POST /v1/billing_portal/sessions",
    portal_sdk.SessionCreateParams,
    "customer return_url flow_data.type=payment_method_update",
)
def create_portal_session(account: Account, params: Obj) -> Obj:
    session_id = new_id("bps")
    session = account.create(
        "billing_portal.session",
        id=session_id,
        configuration="bpc_sandbox",
        customer=customers.named(account, params)["id"],
        flow=params.get("flow_data") and params["flow_data"] | {"after_completion": {"type": "portal_homepage"}},
        return_url=params.get("return_url"),
        url=f"{account.url}/portal/{session_id}",
    )
    return account.emit("billing_portal.session.created", session)
