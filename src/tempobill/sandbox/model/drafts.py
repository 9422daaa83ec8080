"""Invoices while they can still be edited, and the invoice items that go on them."""

from tempobill.sandbox.core.account import Account, new_id, set_timer
from tempobill.sandbox.core.clock import DAY, HOUR
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj, copy_of
from tempobill.sandbox.model import balances, collection_method, discounts, totals

DRAFT_HOUR = HOUR
LONGEST_WAIT_FOR_WEBHOOK = 72 * HOUR


def create(account: Account, customer: Obj, currency: str, **fields: object) -> Obj:
    """The caller announces it with `invoice.created` once it is complete."""
    invoice = account.create(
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
        period_end=account.now,
        period_start=account.now,
        post_payment_credit_notes_amount=0,
        pre_payment_credit_notes_amount=0,
        status="draft",
        status_transitions={},
        _subscription=None,
    )
    invoice.update(fields)
    add_up(account, invoice)
    return invoice


def for_subscription(account: Account, subscription: Obj, reason: str, lines: list[Obj], items: list[Obj]) -> Obj:
    details = {"subscription": subscription["id"], "metadata": dict(subscription["metadata"])}
    invoice = create(
        account,
        account.get("customer", subscription["customer"]),
        subscription["currency"],
        automatic_tax=dict(subscription["automatic_tax"]),
        billing_reason=reason,
        collection_method=subscription["collection_method"],
        default_tax_rates=subscription.get("default_tax_rates"),
        discounts=discounts.for_subscription(account, subscription),
        due_date=account.now + subscription["days_until_due"] * DAY
        if collection_method.is_sent(subscription)
        else None,
        parent={"type": "subscription_details", "subscription_details": details},
        _subscription=subscription["id"],
    )
    take_items(account, invoice, items)
    add_lines(account, invoice, lines)
    discounts.spend(account, invoice)
    for holder in (subscription, *subscription["items"]):
        holder["discounts"] = discounts.in_force(account, holder.get("discounts", []))
    subscription["latest_invoice"] = invoice["id"]
    return invoice


def add_lines(account: Account, invoice: Obj, lines: list[Obj]) -> None:
    invoice["lines"] += [line | {"invoice": invoice["id"]} for line in lines]
    add_up(account, invoice)


def add_up(account: Account, invoice: Obj) -> None:
    invoice.update(totals.add_up(account, invoice["lines"], invoice["discounts"], invoice))
    balance = balances.of(account.get_even_deleted("customer", invoice["customer"]), invoice["currency"])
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
    invoice["next_payment_attempt"] = None if collection_method.is_sent(invoice) else moment
    set_timer(invoice, "finalize", moment)


def note_delivery(account: Account, invoice_id: str, *, acknowledged: bool) -> None:
    """After a failed `invoice.created`, the draft's hour starts only once that webhook gets through."""
    invoice = account.store.find("invoice", invoice_id)
    if invoice and invoice["status"] == "draft" and invoice["auto_advance"]:
        latest = max(invoice["created"] + LONGEST_WAIT_FOR_WEBHOOK, account.now)
        finalize_at(invoice, min(account.now + DRAFT_HOUR, latest) if acknowledged else latest)


def create_item(account: Account, customer: str, line: Obj, subscription: str | None) -> Obj:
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
    return account.create(
        "invoiceitem",
        id=item_id,
        customer=customer,
        date=account.now,
        discounts=line.get("discounts", []),
        invoice=None,
        parent=parent if subscription else None,
        proration=details["proration"],
        tax_rates=line.get("_tax_rates"),
        _at=account.now,
        _line=line,
        _subscription=subscription,
        **{name: line[name] for name in (*shared, "quantity", "quantity_decimal")},
    )


def defer(account: Account, subscription: Obj, lines: list[Obj]) -> list[Obj]:
    items = [create_item(account, subscription["customer"], line, subscription["id"]) for line in lines]
    return [account.emit("invoiceitem.created", item) for item in items]


def pending_items(account: Account, customer: str, currency: str, subscription: str | None) -> list[Obj]:
    return [
        item
        for item in account.owned("invoiceitem", customer)
        if item["invoice"] is None
        and item["currency"] == currency
        and (subscription is None or item["_subscription"] in (None, subscription))
    ]


def pending_for(account: Account, subscription: Obj) -> list[Obj]:
    return pending_items(account, subscription["customer"], subscription["currency"], subscription["id"])


def take_items(account: Account, invoice: Obj, items: list[Obj]) -> None:
    for item in items:
        item["invoice"] = invoice["id"]
    add_lines(account, invoice, [copy_of(item["_line"]) for item in items])


def delete_item(account: Account, item: Obj) -> None:
    if item["invoice"]:
        invoice = require_draft(account.get("invoice", item["invoice"]))
        invoice["lines"] = [line for line in invoice["lines"] if line["id"] != item["_line"]["id"]]
        add_up(account, invoice)
    account.store.remove(account.emit("invoiceitem.deleted", item))
