"""Invoices."""

from stripe import params as sdk

from tempobill.sandbox.api.routing import PAGING, Routes, matching, page, page_of
from tempobill.sandbox.core.books import Books, edit
from tempobill.sandbox.core.clock import DAY
from tempobill.sandbox.core.errors import ApiError, at_most_one
from tempobill.sandbox.core.shapes import tombstone
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    cards,
    collection,
    customers,
    discounts,
    drafts,
    finalization,
    invoicing,
    previews,
    taxes,
)

routes = Routes()
routes.retrieve("/v1/invoices", sdk.InvoiceRetrieveParams, "invoice")

EDITABLE = "auto_advance automatic_tax.enabled default_payment_method default_tax_rates description discounts metadata"


@routes("GET /v1/invoices", sdk.InvoiceListParams, f"{PAGING} created customer subscription status")
def list_invoices(books: Books, params: Obj) -> Obj:
    owner = None
    if "subscription" in params:
        owner = books.get("subscription", params["subscription"], "subscription")["customer"]
        params["_subscription"] = params["subscription"]
    return page(books, "invoice", params, matching(params, "status", "_subscription"), owner=owner)


@routes("GET /v1/invoices/{id}/lines", sdk.InvoiceLineItemListParams, PAGING)
def list_lines(books: Books, params: Obj, id_: str) -> Obj:
    return page_of(books.get("invoice", id_)["lines"], params)


@routes(
    "POST /v1/invoices/create_preview",
    sdk.InvoiceCreatePreviewParams,
    """customer subscription automatic_tax.enabled discounts subscription_details.items.id
    subscription_details.items.price subscription_details.items.quantity subscription_details.items.deleted
    subscription_details.proration_behavior subscription_details.proration_date subscription_details.trial_end
    subscription_details.billing_cycle_anchor.type=now|unchanged subscription_details.cancel_at
    subscription_details.cancel_at_period_end subscription_details.billing_mode.type=flexible
    subscription_details.items.discounts subscription_details.items.tax_rates subscription_details.default_tax_rates""",
    keeps_changes=False,
)
def preview_invoice(books: Books, params: Obj) -> Obj:
    return previews.preview(books, params)


@routes(
    "POST /v1/invoices",
    sdk.InvoiceCreateParams,
    f"{EDITABLE} customer currency pending_invoice_items_behavior collection_method days_until_due due_date",
)
def create_invoice(books: Books, params: Obj) -> Obj:
    customer = customers.named(books, params)
    currency = params.get("currency", customers.currency_of(books, customer)).lower()
    inherited = discounts.inherited(books, customer["id"], currency)
    invoice = drafts.create(books, customer, currency, discounts=inherited)
    _set_collection(books, customer, invoice, params)
    if params.get("pending_invoice_items_behavior") == "include":
        drafts.take_items(books, invoice, drafts.pending_items(books, customer["id"], invoice["currency"], None))
    return books.emit("invoice.created", _edit(books, invoice, params))


def _set_collection(books: Books, customer: Obj, invoice: Obj, params: Obj) -> None:
    at_most_one(params, "days_until_due", "due_date")
    if params.get("due_date", books.now + 1) <= books.now:
        raise ApiError("due_date must be in the future.", param="due_date")
    dated = {"days_until_due": 0} if "due_date" in params else {}
    chosen = invoicing.collection_fields(customer, invoice, params | dated)
    if chosen and invoicing.is_sent(chosen):
        due_date = params.get("due_date", books.now + chosen["days_until_due"] * DAY)
        invoice.update(collection_method="send_invoice", due_date=due_date)


@routes("POST /v1/invoices/{id}", sdk.InvoiceUpdateParams, EDITABLE)
def update_invoice(books: Books, params: Obj, id_: str) -> Obj:
    return books.emit("invoice.updated", _edit(books, books.get("invoice", id_), params))


def _edit(books: Books, invoice: Obj, params: Obj) -> Obj:
    cards.check_default(books, params, invoice["customer"])
    taxes.check_rates(books, params, taxes.rates_named(invoice))
    edit(invoice, params, "automatic_tax", "default_payment_method", "default_tax_rates", "description")
    taxes.check_one_way(invoice["automatic_tax"], taxes.rates_named(invoice))
    if "discounts" in params:
        invoice["discounts"] = discounts.redeem(books, params["discounts"], invoice["customer"], invoice["currency"])
    if params.keys() & {"automatic_tax", "default_tax_rates", "discounts"}:
        drafts.add_up(books, drafts.require_draft(invoice))
    if "auto_advance" in params:
        if invoice["status"] != "open":
            drafts.require_draft(invoice)
        collection.set_auto_advance(books, invoice, params["auto_advance"])
    return invoice


@routes("DELETE /v1/invoices/{id}", sdk.InvoiceDeleteParams)
def delete_invoice(books: Books, _: Obj, id_: str) -> Obj:
    invoice = drafts.require_draft(books.get("invoice", id_))
    if invoice["_subscription"]:
        raise ApiError("An invoice that a subscription made cannot be deleted.")
    for item in books.owned("invoiceitem", invoice["customer"]):
        if item["invoice"] == id_:
            books.store.remove(books.emit("invoiceitem.deleted", item))
    books.store.remove(books.emit("invoice.deleted", invoice))
    return tombstone(invoice)


@routes("POST /v1/invoices/{id}/finalize", sdk.InvoiceFinalizeInvoiceParams, "auto_advance")
def finalize_invoice(books: Books, params: Obj, id_: str) -> Obj | ApiError:
    invoice = drafts.require_draft(books.get("invoice", id_))
    books.get("customer", invoice["customer"], "customer")
    if failure := finalization.attempt(books, invoice):
        return failure
    invoice.update(params)
    collection.finalize(books, invoice)
    if invoice["auto_advance"]:
        collection.collect_at(invoice, books.now)
    return invoice


@routes("POST /v1/invoices/{id}/pay", sdk.InvoicePayParams, "payment_method paid_out_of_band")
def pay_invoice(books: Books, params: Obj, id_: str) -> Obj | ApiError:
    invoice = books.get("invoice", id_)
    books.get("customer", invoice["customer"], "customer")
    if invoice["status"] == "draft":
        if failure := finalization.attempt(books, invoice):
            return failure
        collection.finalize(books, invoice)
        if invoice["status"] == "paid":
            return invoice
    if params.get("paid_out_of_band"):
        collection.pay_out_of_band(books, invoice)
        return invoice
    method = collection.method_for(books, invoice)
    if "payment_method" in params:
        method = cards.attached(books, params["payment_method"], invoice["customer"], "payment_method")
    failure = collection.pay(books, invoice, method, customer_present=False)
    if failure and method is None:
        raise failure
    return failure or invoice


@routes("POST /v1/invoices/{id}/send", sdk.InvoiceSendInvoiceParams)
def send_invoice(books: Books, _: Obj, id_: str) -> Obj | ApiError:
    invoice = books.get("invoice", id_)
    if not invoicing.is_sent(invoice):
        raise ApiError("Only an invoice with collection_method=send_invoice can be sent.")
    invoicing.require_email(books.get("customer", invoice["customer"], "customer"))
    if invoice["status"] == "draft":
        if failure := finalization.attempt(books, invoice):
            return failure
        collection.finalize(books, invoice)
    return books.emit("invoice.sent", invoice)


@routes("POST /v1/invoices/{id}/void", sdk.InvoiceVoidInvoiceParams)
def void_invoice(books: Books, _: Obj, id_: str) -> Obj:
    invoice = books.get("invoice", id_)
    collection.void(books, invoice)
    return invoice


@routes("POST /v1/invoices/{id}/mark_uncollectible", sdk.InvoiceMarkUncollectibleParams)
def mark_invoice_uncollectible(books: Books, _: Obj, id_: str) -> Obj:
    invoice = books.get("invoice", id_)
    collection.mark_uncollectible(books, invoice)
    return invoice
