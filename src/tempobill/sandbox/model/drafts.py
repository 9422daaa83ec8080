"""Invoices while they can still be edited, and the invoice items that go on them."""

from tempobill.sandbox.core.books import Books, new_id, set_timer
from tempobill.sandbox.core.clock import DAY, HOUR
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj, copy_of
from tempobill.sandbox.model import balances, discounts, invoicing, totals

DRAFT_HOUR = HOUR
LONGEST_WAIT_FOR_WEBHOOK = 72 * HOUR


def create(books: Books, customer: Obj, currency: str, **fields: object) -> Obj:
    """The caller announces it with `invoice.created` once it is complete."""
    invoice = books.create(
        "invoice",
        id=new_id("in"),
        amount_overpaid=0,
        amount_paid=0,
        amount_shipping=0,
        attempt_count=0,
        attempted=False,
        auto_advance=False,
        automatic_tax={"enabled": False},
        billing_reason="manual",
        collection_method="charge_automatically",
        currency=currency,
        customer=customer["id"],
        customer_email=customer.get("email"),
        customer_name=customer.get("name"),
        default_payment_method=None,
        discounts=[],
        issuer={"type": "self"},
        lines=[],
        metadata={},
        parent=None,
        period_end=books.now,
        period_start=books.now,
        post_payment_credit_notes_amount=0,
        pre_payment_credit_notes_amount=0,
        status="draft",
        status_transitions={},
        _subscription=None,
    )
    invoice.update(fields)
    add_up(books, invoice)
    return invoice


def for_subscription(books: Books, subscription: Obj, reason: str, lines: list[Obj], items: list[Obj]) -> Obj:
    details = {"subscription": subscription["id"], "metadata": dict(subscription["metadata"])}
    invoice = create(
        books,
        books.get("customer", subscription["customer"]),
        subscription["currency"],
        automatic_tax=dict(subscription["automatic_tax"]),
        billing_reason=reason,
        collection_method=subscription["collection_method"],
        default_tax_rates=subscription.get("default_tax_rates"),
        discounts=discounts.for_subscription(books, subscription),
        due_date=books.now + subscription["days_until_due"] * DAY if invoicing.is_sent(subscription) else None,
        parent={"type": "subscription_details", "subscription_details": details},
        _subscription=subscription["id"],
    )
    take_items(books, invoice, items)
    add_lines(books, invoice, lines)
    discounts.spend(books, invoice)
    for holder in (subscription, *subscription["items"]):
        holder["discounts"] = discounts.in_force(books, holder.get("discounts", []))
    subscription["latest_invoice"] = invoice["id"]
    return invoice


def add_lines(books: Books, invoice: Obj, lines: list[Obj]) -> None:
    invoice["lines"] += [line | {"invoice": invoice["id"]} for line in lines]
    add_up(books, invoice)


def add_up(books: Books, invoice: Obj) -> None:
    invoice.update(totals.add_up(books, invoice["lines"], invoice["discounts"], invoice))
    balance = balances.of(books.get_even_deleted("customer", invoice["customer"]), invoice["currency"])
    due = max(invoice["total"] + balance, 0)
    invoice.update(starting_balance=balance, amount_due=due, amount_remaining=due)


def require_draft(invoice: Obj) -> Obj:
    if invoice["status"] != "draft":
        raise ApiError(
            f"Invoice {invoice['id']} is {invoice['status']} and can no longer be edited.",
            code="invoice_not_editable",
            param="invoice",
        )
    return invoice


def finalize_at(invoice: Obj, moment: int | None) -> None:
    """Sets when the draft advances by itself; with None, it waits for someone to finalize it."""
    invoice.update(auto_advance=moment is not None, automatically_finalizes_at=moment)
    invoice["next_payment_attempt"] = None if invoicing.is_sent(invoice) else moment
    set_timer(invoice, "finalize", moment)


def note_delivery(books: Books, invoice_id: str, *, acknowledged: bool) -> None:
    """After a failed `invoice.created`, the draft's hour starts only once that webhook gets through."""
    invoice = books.store.find("invoice", invoice_id)
    if invoice and invoice["status"] == "draft" and invoice["auto_advance"]:
        latest = max(invoice["created"] + LONGEST_WAIT_FOR_WEBHOOK, books.now)
        finalize_at(invoice, min(books.now + DRAFT_HOUR, latest) if acknowledged else latest)


def create_item(books: Books, customer: str, line: Obj, subscription: str | None) -> Obj:
    """An invoice item is a line that waits for an invoice."""
    item_id = new_id("ii")
    line["parent"] = line["parent"] or {
        "type": "invoice_item_details",
        "invoice_item_details": {"proration": False, "subscription": subscription},
    }
    details = line["parent"][line["parent"]["type"]]
    details["invoice_item"] = item_id
    parent = {"type": "subscription_details", "subscription_details": {"subscription": subscription}}
    shared = ("amount", "currency", "description", "discountable", "metadata", "period", "pricing")
    return books.create(
        "invoiceitem",
        id=item_id,
        customer=customer,
        date=books.now,
        discounts=line.get("discounts", []),
        invoice=None,
        parent=parent if subscription else None,
        proration=details["proration"],
        tax_rates=line.get("_tax_rates"),
        _at=books.now,
        _line=line,
        _subscription=subscription,
        **{name: line[name] for name in (*shared, "quantity", "quantity_decimal")},
    )


def defer(books: Books, subscription: Obj, lines: list[Obj]) -> list[Obj]:
    items = [create_item(books, subscription["customer"], line, subscription["id"]) for line in lines]
    return [books.emit("invoiceitem.created", item) for item in items]


def pending_items(books: Books, customer: str, currency: str, subscription: str | None) -> list[Obj]:
    return [
        item
        for item in books.owned("invoiceitem", customer)
        if item["invoice"] is None
        and item["currency"] == currency
        and (subscription is None or item["_subscription"] in (None, subscription))
    ]


def pending_for(books: Books, subscription: Obj) -> list[Obj]:
    return pending_items(books, subscription["customer"], subscription["currency"], subscription["id"])


def take_items(books: Books, invoice: Obj, items: list[Obj]) -> None:
    for item in items:
        item["invoice"] = invoice["id"]
    add_lines(books, invoice, [copy_of(item["_line"]) for item in items])


def delete_item(books: Books, item: Obj) -> None:
    if item["invoice"]:
        invoice = require_draft(books.get("invoice", item["invoice"]))
        invoice["lines"] = [line for line in invoice["lines"] if line["id"] != item["_line"]["id"]]
        add_up(books, invoice)
    books.store.remove(books.emit("invoiceitem.deleted", item))
