"""Payments, refunds and disputes."""

from stripe import params as sdk

from tempobill.sandbox.api.routing import PAGING, Routes, keys_named, matching, page
from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.errors import ApiError, exactly_one
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import direct_payments, refunds_and_disputes

routes = Routes()
routes.retrieve("/v1/payment_intents", sdk.PaymentIntentRetrieveParams, "payment_intent")
routes.listing("/v1/payment_intents", sdk.PaymentIntentListParams, "payment_intent", "customer")
routes.retrieve("/v1/charges", sdk.ChargeRetrieveParams, "charge")
routes.retrieve("/v1/refunds", sdk.RefundRetrieveParams, "refund")
routes.retrieve("/v1/disputes", sdk.DisputeRetrieveParams, "dispute")


CONFIRMATION = "payment_method off_session error_on_requires_action return_url"


@routes(
    "POST /v1/payment_intents",
    sdk.PaymentIntentCreateParams,
    f"""{CONFIRMATION} amount currency customer confirm description metadata allowed_payment_method_types
    automatic_payment_methods.enabled=true|True automatic_payment_methods.allow_redirects""",
)
def create_intent(account: Account, params: Obj) -> Obj | ApiError:
    return direct_payments.create(account, params)


@routes("POST /v1/payment_intents/{id}/confirm", sdk.PaymentIntentConfirmParams, CONFIRMATION)
def confirm_intent(account: Account, params: Obj, id_: str) -> Obj | ApiError:
    return direct_payments.confirm(account, account.get("payment_intent", id_), params)


@routes("POST /v1/payment_intents/{id}/cancel", sdk.PaymentIntentCancelParams, "cancellation_reason")
def cancel_intent(account: Account, params: Obj, id_: str) -> Obj:
    return direct_payments.cancel(account, account.get("payment_intent", id_), params.get("cancellation_reason"))


@routes(
    "GET /v1/invoice_payments",
    sdk.InvoicePaymentListParams,
    f"{PAGING} invoice status payment.type=payment_intent payment.payment_intent",
)
def list_invoice_payments(account: Account, params: Obj) -> Obj:
    intent = params.get("payment", {}).get("payment_intent")
    keys = keys_named(account, "invoice", params)
    return page(account, "invoice_payment", params, matching(params, "status"), owner=intent, keys=keys)


@routes("GET /v1/charges", sdk.ChargeListParams, f"{PAGING} created customer payment_intent")
def list_charges(account: Account, params: Obj) -> Obj:
    return page(account, "charge", params, keys=keys_named(account, "payment_intent", params))


@routes("POST /v1/refunds", sdk.RefundCreateParams, "charge payment_intent amount reason metadata")
def create_refund(account: Account, params: Obj) -> Obj:
    exactly_one(params, "charge", "payment_intent")
    charges = _charges(account, params)
    if not charges:
        raise ApiError("This PaymentIntent has no successful charge to refund.", param="payment_intent")
    return refunds_and_disputes.refund(account, account.get("charge", charges[0]), params)


@routes("GET /v1/refunds", sdk.RefundListParams, f"{PAGING} created charge payment_intent")
def list_refunds(account: Account, params: Obj) -> Obj:
    return page(account, "refund", params, matching(params, "charge"), keys=_charges(account, params))


@routes("GET /v1/disputes", sdk.DisputeListParams, f"{PAGING} created charge payment_intent")
def list_disputes(account: Account, params: Obj) -> Obj:
    return page(account, "dispute", params, matching(params, "charge"), keys=_charges(account, params))


def _charges(account: Account, params: Obj) -> list[str] | None:
    """The ids of the charges that the parameters point at, newest first."""
    if intents := keys_named(account, "payment_intent", params):
        return [charge["id"] for charge in account.store.select("charge", keys=intents)]
    return keys_named(account, "charge", params)
