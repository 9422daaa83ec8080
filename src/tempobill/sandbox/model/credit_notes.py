"""Credit notes: what one takes off an invoice, and where that money goes."""

from tempobill.sandbox.core.account import Account, edit, merged_metadata, new_id
from tempobill.sandbox.core.errors import ApiError, exactly_one, missing, no_such
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import balances, collection, refunds_and_disputes, taxes, totals
from tempobill.sandbox.model.money import round_half_up, share, unit_amount

DESTINATIONS = ("refund_amount", "credit_amount", "out_of_band_amount")


def preview(account: Account, params: Obj) -> Obj:
    """Needs no destinations, since it is how a caller learns the amount to divide among them."""
    note = _draw_up(account, params)
    if params.keys() & DESTINATIONS:
        _check_destinations(note, params)
    return note


def issue(account: Account, params: Obj) -> Obj:
    note = _draw_up(account, params)
    _check_destinations(note, params)
    invoice = account.get("invoice", note["invoice"])
    invoice["pre_payment_credit_notes_amount"] += note["pre_payment_amount"]
    invoice["post_payment_credit_notes_amount"] += note["post_payment_amount"]
    if amount := params.get("refund_amount"):
        charge = _charge_of(account, invoice)
        if charge is None:
            raise ApiError("The invoice has no payment to refund.", param="refund_amount")
        refund = refunds_and_disputes.refund(account, charge, {"amount": amount})
        note["refunds"] = [{"amount_refunded": amount, "refund": refund["id"], "type": "refund"}]
    if amount := params.get("credit_amount"):
        customer = account.get("customer", invoice["customer"], "customer")
        links = {"credit_note": note["id"], "invoice": invoice["id"]}
        moved = balances.move(account, customer, -amount, invoice["currency"], "credit_note", **links)
        note["customer_balance_transaction"] = moved["id"]
    account.emit("credit_note.created", note)
    if note["pre_payment_amount"]:
        collection.reduce(account, invoice, note["pre_payment_amount"])
    account.emit("invoice.updated", invoice)
    return note


def void(account: Account, note: Obj) -> Obj:
    invoice = account.get("invoice", note["invoice"])
    if note["status"] == "void":
        raise ApiError(f"Credit note {note['id']} is already void.")
    if invoice["status"] != "open":
        raise ApiError(f"A credit note can be voided only while its invoice is open, and this is {invoice['status']}.")
    collection.reduce(account, invoice, -note["pre_payment_amount"])
    invoice["pre_payment_credit_notes_amount"] -= note["pre_payment_amount"]
    for billed in invoice["lines"]:
        if credited := [line for line in note["lines"] if line.get("invoice_line_item") == billed["id"]]:
            billed["_credited"] -= totals.amount_of(credited)
    note.update(status="void", voided_at=account.now)
    account.emit("invoice.updated", invoice)
    return account.emit("credit_note.voided", note)


def _draw_up(account: Account, params: Obj) -> Obj:
    exactly_one(params, "amount", "lines")
    invoice = account.get("invoice", params["invoice"], "invoice")
    if invoice["status"] in ("draft", "void"):
        raise ApiError(f"An invoice that is {invoice['status']} takes no credit note.", param="invoice")
    earlier = list(account.store.select("credit_note", keys=[invoice["id"]]))
    if "amount" in params:
        lines = [_line("custom_line_item", params["amount"], {})]
    else:
        credit = {"invoice_line_item": _share_of_line, "custom_line_item": _custom_line}
        lines = [credit[entry["type"]](account, invoice, entry) for entry in params["lines"]]
    added = totals.of_lines(lines, invoice["discounts"])
    total, left = (
        added["total"],
        _left_to_credit(account, invoice, [each for each in earlier if each["status"] != "void"]),
    )
    if not 0 < total <= left:
        raise ApiError(f"The credit note's total ({total}) must be between 1 and the {left} left to credit.")
    before_payment = min(total, invoice["amount_remaining"])
    discounted = added.pop("total_discount_amounts")
    note = account.create(
        "credit_note",
        id=new_id("cn"),
        amount=total,
        amount_shipping=0,
        currency=invoice["currency"],
        customer=invoice["customer"],
        discount_amount=totals.amount_of(discounted),
        discount_amounts=discounted,
        effective_at=account.now,
        invoice=invoice["id"],
        lines=lines,
        number=f"{invoice['number']}-CN-{len(earlier) + 1:02}",
        pdf=invoice["invoice_pdf"],
        post_payment_amount=total - before_payment,
        pre_payment_amount=before_payment,
        refunds=[],
        status="issued",
        type={0: "post_payment", total: "pre_payment"}.get(before_payment, "mixed"),
        _key=invoice["id"],
        **added,
    )
    return edit(note, params, "memo", "out_of_band_amount", "reason")


def _check_destinations(note: Obj, params: Obj) -> None:
    given = sum(params.get(name, 0) for name in DESTINATIONS)
    if given != note["post_payment_amount"]:
        raise ApiError(
            f"The sum of refund_amount, credit_amount and out_of_band_amount ({given}) must equal the credit note's "
            f"post_payment_amount ({note['post_payment_amount']})."
        )


def _left_to_credit(account: Account, invoice: Obj, earlier: list[Obj]) -> int:
    charge = _charge_of(account, invoice)
    refunds = (account.get("refund", each["refund"]) for note in earlier for each in note["refunds"])
    by_notes = sum(refund["amount"] for refund in refunds if refund["status"] == "succeeded")
    refunded_apart = charge["amount_refunded"] - by_notes if charge else 0
    return max(int(invoice["total"]) - totals.amount_of(earlier) - refunded_apart, 0)


def _charge_of(account: Account, invoice: Obj) -> Obj | None:
    charge = account.keyed("charge", invoice["_intent"]) if "_intent" in invoice else None
    return charge if charge and charge["paid"] else None


def _share_of_line(account: Account, invoice: Obj, entry: Obj) -> Obj:
    if "invoice_line_item" not in entry:
        raise missing("lines[invoice_line_item]")
    exactly_one(entry, "amount", "quantity")
    billed = next((line for line in invoice["lines"] if line["id"] == entry["invoice_line_item"]), None)
    if billed is None:
        raise no_such("invoice line item", entry["invoice_line_item"], "lines")
    whole, before = billed["amount"], billed.get("_credited", 0)
    amount = entry["amount"] if "amount" in entry else share(whole, entry["quantity"], billed["quantity"] or 1)
    if amount * whole <= 0 or abs(before + amount) > abs(whole):
        raise ApiError(f"Line {billed['id']} has {whole - before} left to credit.", param="lines")
    billed["_credited"] = before + amount

    def part(of: Obj, *names: str) -> Obj:
        """Rounded on the running total, so that a line credited in pieces gives back exactly what it took."""
        return of | {name: share(of[name], before + amount, whole) - share(of[name], before, whole) for name in names}

    discounted = [part(each, "amount") for each in billed["discount_amounts"]]
    return _line("invoice_line_item", amount, entry) | {
        "description": billed["description"],
        "discount_amount": totals.amount_of(discounted),
        "discount_amounts": discounted,
        "invoice_line_item": billed["id"],
        "tax_rates": totals.rates_of(billed, invoice),
        "taxes": [part(tax, "amount", "taxable_amount") for tax in billed["taxes"]],
    }


def _custom_line(account: Account, invoice: Obj, entry: Obj) -> Obj:
    if invoice["automatic_tax"]["enabled"]:
        raise ApiError("An invoice with automatic tax takes no custom_line_item.", param="lines")
    if "amount" in entry:
        raise ApiError("amount is valid only for an invoice_line_item.", param="lines")
    exactly_one(entry, "unit_amount", "unit_amount_decimal")
    taxes.check_rates(account, entry, taxes.rates_named(invoice))
    unit = unit_amount(entry)
    if unit < 0:
        raise ApiError("A custom_line_item cannot be negative.", param="lines")
    quantity, rates = entry.get("quantity", 1), taxes.rates_named(entry)
    amount = round_half_up(unit * quantity)
    return _line("custom_line_item", amount, entry) | {
        "quantity": quantity,
        "tax_rates": rates,
        "taxes": taxes.by_rates(account, amount, rates),
        "unit_amount": entry.get("unit_amount"),
        "unit_amount_decimal": f"{unit:f}",
    }


def _line(kind: str, amount: int, entry: Obj) -> Obj:
    return {
        "id": new_id("cnli"),
        "object": "credit_note_line_item",
        "amount": amount,
        "description": entry.get("description"),
        "discount_amount": 0,
        "discount_amounts": [],
        "metadata": merged_metadata({}, entry),
        "quantity": entry.get("quantity"),
        "taxes": [],
        "type": kind,
    }
