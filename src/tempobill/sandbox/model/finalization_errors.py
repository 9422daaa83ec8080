"""Invoices that cannot be finalized, as when tax needs a location that the customer lacks."""

from tempobill.sandbox.core.account import Account, set_timer
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import drafts


def set_failing(account: Account, customer: Obj, *, fails: bool) -> None:
    """Once the cause is gone, the drafts that advance by themselves are tried again in an hour."""
    customer["_finalization_fails"] = fails
    for invoice in account.owned("invoice", customer["id"]):
        if not fails and invoice.get("last_finalization_error") and invoice["auto_advance"]:
            drafts.finalize_at(invoice, account.now + drafts.DRAFT_HOUR)


def attempt(account: Account, invoice: Obj) -> ApiError | None:
    """Records on the draft, and returns, whatever stops it from being finalized."""
    if not account.get_even_deleted("customer", invoice["customer"]).get("_finalization_fails"):
        invoice["last_finalization_error"] = None
        return None
    failure = ApiError(
        "The customer's location is not recognized, so tax cannot be calculated. Set a valid address.",
        code="customer_tax_location_invalid",
    )
    invoice.update(
        automatically_finalizes_at=None, last_finalization_error=failure.body["error"], next_payment_attempt=None
    )
    set_timer(invoice, "finalize", None)
    account.emit("invoice.finalization_failed", invoice)
    return failure
