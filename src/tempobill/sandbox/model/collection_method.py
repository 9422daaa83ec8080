"""The choice between charging a payment method and sending the invoice."""

from tempobill.sandbox.core.errors import ApiError, missing
from tempobill.sandbox.core.store import Obj


def is_sent(subscription_or_invoice: Obj) -> bool:
    return bool(subscription_or_invoice["collection_method"] == "send_invoice")


def collection_fields(customer: Obj, present: Obj, params: Obj) -> Obj:
    """A subscription's `collection_method` and `days_until_due` after these parameters."""
    if not params.keys() & {"collection_method", "days_until_due"}:
        return {}
    method = params.get("collection_method", present["collection_method"])
    if method != "send_invoice":
        if params.get("days_until_due") is not None:
            raise ApiError("days_until_due is valid only with collection_method=send_invoice.", param="days_until_due")
        return {"collection_method": method, "days_until_due": None}
    days = params.get("days_until_due", present.get("days_until_due"))
    if days is None:
        raise missing("days_until_due")
    if not is_sent(present):
        require_email(customer)
    return {"collection_method": method, "days_until_due": days}


def require_email(customer: Obj) -> None:
    if not customer.get("email"):
        raise ApiError("Missing email. To be sent invoices, the customer must have a valid email.", param="customer")
