"""Invoices."""

from stripe import params as sdk

from tempobill.sandbox.api.routing import PAGING, Routes, matching, page, page_of
from tempobill.sandbox.core.account import Account, edit
from tempobill.sandbox.core.clock import DAY
from tempobill.sandbox.core.errors import ApiError, at_most_one
from tempobill.sandbox.core.shapes import tombstone
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    cards,
    collection,
    collection_method,
    currencies,
    customers,
    discounts,
    drafts,
    finalization_errors,
    previews,
    taxes,
)

routes = Routes()
routes.retrieve("/v1/invoices", sdk.InvoiceRetrieveParams, "invoice")

EDITABLE = "auto_advance automatic_tax.enabled default_payment_method default_tax_rates description discounts metadata"


@routes("GET /v1/invoices", sdk.InvoiceListParams, f"{PAGING} created customer subscription status")
def list_invoices(account: Account, params: Obj) -> Obj:
    owner = None
    if "subscription" in params:
        owner = account.get("subscription", params["subscription"], "subscription")["customer"]
        params["_subscription"] = params["subscription"]
    return page(account, "invoice", params, matching(params, "status", "_subscription"), owner=owner)


@routes("GET /v1/invoices/{id}/lines", sdk.InvoiceLineItemListParams, PAGING)
def list_lines(account: Account, params: Obj, id_: str) -> Obj:
    return page_of(account.get("invoice", id_)["lines"], params)


@routes(
    "POST /v1/invoices/create_preview",
    sdk.InvoiceCreatePreviewParams,
    """customer subscription currency automatic_tax.enabled discounts subscription_details.items.id
    subscription_details.items.price subscription_details.items.quantity subscription_details.items.deleted
    subscription_details.proration_behavior subscription_details.proration_date subscription_details.trial_end
    subscription_details.billing_cycle_anchor.type=now|unchanged subscription_details.cancel_at
    subscription_details.cancel_at_period_end subscription_details.billing_mode.type=flexible
    subscription_details.items.discounts subscription_details.items.tax_rates subscription_details.default_tax_rates
    subscription_details.items.metadata""",
    keeps_changes=False,
)
def preview_invoice(account: Account, params: Obj) -> Obj:
    return previews.preview(account, params)


@routes(
    "POST /v1/invoices",
    sdk.InvoiceCreateParams,
    f"{EDITABLE} customer currency pending_invoice_items_behavior collection_method days_until_due due_date",
)
def create_invoice(account: Account, params: Obj) -> Obj:
    customer = customers.named(account, params)
    currency = currencies.named(params) or customers.currency_of(account, customer)
    inherited = discounts.inherited(account, customer["id"], currency)
    invoice = drafts.create(account, customer, currency, discounts=inherited)
    _set_collection(account, customer, invoice, params)
    if params.get("pending_invoice_items_behavior") == "include":
        drafts.take_items(account, invoice, drafts.pending_items(account, customer["id"], invoice["currency"], None))
    return account.emit("invoice.created", _edit(account, invoice, params))


def _set_collection(account: Account, customer: Obj, invoice: Obj, params: Obj) -> None:
    at_most_one(params, "days_until_due", "due_date")
    if params.get("due_date", account.now + 1) <= account.now:
        raise ApiError("due_date must be in the future.", param="due_date")
    dated = {"days_until_due": 0} if "due_date" in params else {}
    chosen = collection_method.collection_fields(customer, invoice, params | dated)
    if chosen and collection_method.is_sent(chosen):
        due_date = params.get("due_date", account.now + chosen["days_until_due"] * DAY)
        invoice.update(collection_method="send_invoice", due_date=due_date)


@routes("POST /v1/invoices/{id}", sdk.InvoiceUpdateParams, EDITABLE)
def update_invoice(account: Account, params: Obj, id_: str) -> Obj:
    return account.emit("invoice.updated", _edit(account, account.get("invoice", id_), params))


def _edit(account: Account, invoice: Obj, params: Obj) -> Obj:
    cards.check_default(account, params, invoice["customer"])
    taxes.check_rates(account, params, taxes.rates_named(invoice))
    edit(invoice, params, "automatic_tax", "default_payment_method", "default_tax_rates", "description")
    taxes.check_one_way(invoice["automatic_tax"], taxes.rates_named(invoice))
    if "discounts" in params:
        invoice["discounts"] = discounts.redeem(account, params["discounts"], invoice["customer"], invoice["currency"])
    if params.keys() & {"automatic_tax", "default_tax_rates", "discounts"}:
        drafts.add_up(account, drafts.require_draft(invoice))
    if "auto_advance" in params:
        if invoice["status"] != "open":
            drafts.require_draft(invoice)
        collection.set_auto_advance(account, invoice, params["auto_advance"])
    return invoice


@routes("DELETE /v1/invoices/{id}", sdk.InvoiceDeleteParams)
def delete_invoice(account: Account, _: Obj, id_: str) -> Obj:
    invoice = drafts.require_draft(account.get("invoice", id_))
    if invoice["_subscription"]:
        raise ApiError("An invoice that a subscription made cannot be deleted.")
    for item in account.owned("invoiceitem", invoice["customer"]):
        if item["invoice"] == id_:
            account.store.remove(account.emit("invoiceitem.deleted", item))
    account.store.remove(account.emit("invoice.deleted", invoice))
    return tombstone(invoice)


@routes("POST /v1/invoices/{id}/finalize", sdk.InvoiceFinalizeInvoiceParams, "auto_advance")
def finalize_invoice(account: Account, params: Obj, id_: str) -> Obj | ApiError:
    invoice = drafts.require_draft(account.get("invoice", id_))
    account.get("customer", invoice["customer"], "customer")
    if failure := finalization_errors.attempt(account, invoice):
        return failure
    invoice.update(params)
    collection.finalize(account, invoice)
    if invoice["auto_advance"]:
        collection.collect_at(invoice, account.now)
    return invoice


@routes("POST /v1/invoices/{id}/pay", sdk.InvoicePayParams, "payment_method paid_out_of_band off_session")
def pay_invoice(account: Account, params: Obj, id_: str) -> Obj | ApiError:
    invoice = account.get("invoice", id_)
    account.get("customer", invoice["customer"], "customer")
    if invoice["status"] == "draft":
        if failure := finalization_errors.attempt(account, invoice):
            return failure
        collection.finalize(account, invoice)
        if invoice["status"] == "paid":
            return invoice
    if params.get("paid_out_of_band"):
        collection.pay_out_of_band(account, invoice)
        return invoice
    method = collection.method_for(account, invoice)
    if "payment_method" in params:
        method = cards.attached(account, params["payment_method"], invoice["customer"], "payment_method")
    failure = collection.pay(account, invoice, method, customer_present=False)
    if failure and method is None:
        raise failure
    return failure or invoice


@routes("POST /v1/invoices/{id}/send", sdk.InvoiceSendInvoiceParams)
def send_invoice(account: Account, _: Obj, id_: str) -> Obj | ApiError:
    invoice = account.get("invoice", id_)
    if not collection_method.is_sent(invoice):
        raise ApiError("Only an invoice with collection_method=send_invoice can be sent.")
    collection_method.require_email(account.get("customer", invoice["customer"], "customer"))
    if invoice["status"] == "draft":
        if failure := finalization_errors.attempt(account, invoice):
            return failure
        collection.finalize(account, invoice)
    return account.emit("invoice.sent", invoice)


@routes("POST /v1/invoices/{id}/void", sdk.InvoiceVoidInvoiceParams)
def void_invoice(account: Account, _: Obj, id_: str) -> Obj:
    invoice = account.get("invoice", id_)
    collection.void(account, invoice)
    return invoice


@routes("POST /v1/invoices/{id}/mark_uncollectible", sdk.InvoiceMarkUncollectibleParams)
def mark_invoice_uncollectible(account: Account, _: Obj, id_: str) -> Obj:
    invoice = account.get("invoice", id_)
    collection.mark_uncollectible(account, invoice)
    return invoice
