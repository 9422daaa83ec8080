"""Stripe's invoices and refunds for one account, beside what the judge says that they must be."""

from simulation.stripe import Line


async def judge_money(account, fee_prices):
    if not account.customer_id:
        return
    fees, packs, overage = [], [], []
    for invoice in reversed(await account.stripe.list("invoices", customer=account.customer_id)):
        # What a pause or an expired upgrade threw away was never billed. What a person forgave was.
        if invoice["status"] not in ("paid", "open") and invoice["id"] not in account.forgiven_invoices:
            continue
        account.expect("an invoice's currency", account.tariff.currency, invoice["currency"])
        lines = await _lines_and_credits(account.stripe, invoice)
        account.note(f"{invoice['id']}, {invoice['status']}: {[(f'{a:%F}', b, c) for a, b, c, _ in lines if b]}")
        for line in lines:
            if invoice["id"] in account.pack_invoices:
                packs.append(line.total)
            elif line.price_id in fee_prices:
                fees.append(line.total)
            elif line.gross:
                _judge_overage_line(account, invoice, line)
                overage.append(line)
    balances, expected_fees = account.balances, account.contract.fees + account.duplicates
    if account.tariff.has_addons:
        # Stripe splits a change of seats into a credit and a debit, of which only the sum is ruled.
        account.note(f"the judge's fees: {list(filter(None, expected_fees))}")
        account.expect("the fees in all", sum(expected_fees), sum(fees))
    else:
        account.expect("the fees", sorted(filter(None, expected_fees)), sorted(filter(None, fees)))
    account.expect(
        "the packs' prices", sorted(pack.price for pack in balances.packs.values() if pack.price), sorted(packs)
    )
    account.expect("overage before discounts and tax", balances.overage_cents(), sum(line.gross for line in overage))
    charges = await account.stripe.list("charges", customer=account.customer_id)
    refunded = sum(charge["amount_refunded"] for charge in charges)
    account.expect("cents refunded", account.refunded_cents + sum(account.duplicates), refunded)
    account.billed_cents = sum(fees) + sum(packs) + sum(line.total for line in overage)


async def _lines_and_credits(stripe, invoice):
    lines, credits = await stripe.lines_of(invoice), []
    if invoice["pre_payment_credit_notes_amount"] or invoice["post_payment_credit_notes_amount"]:
        for note in await stripe.list("credit_notes", invoice=invoice["id"]):
            for credit in note["lines"]["data"]:
                line = lines[credit["invoice_line_item"]]
                total = (
                    credit["amount"] - credit["discount_amount"] + sum(tax["amount"] for tax in credit["taxes"] or ())
                )
                credits.append(Line(line.start, -credit["amount"], -total, line.price_id))
    return [*lines.values(), *credits]


def _judge_overage_line(account, invoice, line):
    """How a window's overage is split into lines is the engine's choice. Their discount, tax and collection are not."""
    right = []
    for window in account.balances.overage:
        if window.start <= line.start < window.end or window.start == line.start:
            subscription = window.cycle.subscription
            net = line.gross - subscription.discount_on(line.gross, window.end, is_overage=True)
            method = "send_invoice" if subscription.pays_by == "invoice" else "charge_automatically"
            right.append((subscription.with_tax(net), method))
    told = line.total, invoice["collection_method"]
    account.expect(f"overage of {line.gross} from {line.start:%F}", told if told in right else right, told)
