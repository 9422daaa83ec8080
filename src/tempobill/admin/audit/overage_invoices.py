"""Overage on an invoice of its own must be discounted, taxed and collected as on the subscription's."""

from collections import Counter
from datetime import timedelta
from decimal import Decimal

from tempobill.admin.audit.findings import Finding
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.money import plain, show_money
from tempobill.billing.usage.closing import Position
from tempobill.billing.usage.overage import Overage
from tempobill.payments.billed_terms import AUTOMATIC_TAX, Treatment
from tempobill.payments.gateway import Gateway
from tempobill.payments.prices import stable_name

# Stripe keeps no history of a subscription's settings, so older invoices cannot be judged.
_CHECKED_FOR = timedelta(days=7)


async def of_overage_invoices(stripe: Gateway, position: Position) -> list[Finding]:
    by_label = {owed.label: owed for owed in position.overage}
    billed_before: Counter[object] = Counter()
    findings: list[Finding] = []
    for invoice in (each for each in position.invoices if each.purpose == "overage"):
        owners = [by_label.get(line.overage_key or "") for line in invoice.lines]
        if invoice.status in ("open", "paid") and invoice.created_at > position.now - _CHECKED_FOR:
            faults = []
            for owed, billed in zip(owners, await stripe.billed_terms.of_lines(invoice.id), strict=True):
                if owed:
                    due = await _due(stripe, position, invoice, owed, billed_before[owed.key.window])
                    faults += await _faults(stripe, position, invoice, billed, due)
            findings += [("terms", f"The overage invoice {invoice.id} {f}.", None) for f in dict.fromkeys(faults)]
        for owed, line in zip(owners, invoice.lines, strict=True):
            billed_before[owed and owed.key.window] += line.amount_cents
    return findings


async def _due(stripe: Gateway, position: Position, invoice: Invoice, owed: Overage, billed_before: int) -> Treatment:
    end, known = position.account.timeline.monthly_window(*owed.key.window).end, position.account.subscription
    renewal_id = next((each.id for each in position.invoices if each.renews(owed.subscription_id, end)), None)
    remembered = known.discounts if known and known.id == owed.subscription_id else ()
    terms = await stripe.overage_terms.at(owed.subscription_id, end, renewal_id, remembered)
    whole = terms.invoice.after_giving(billed_before, is_credit=sum(line.amount_cents for line in invoice.lines) < 0)
    line = terms.of_line(stable_name("overage", owed.key.plan, owed.key.rate_key))
    return Treatment(
        percents_off=sorted([*line.percents_off, *(off for off in whole.discounts if isinstance(off, Decimal))]),
        cents_off=sum(off for off in whole.discounts if isinstance(off, int)),
        taxes=AUTOMATIC_TAX if whole.automatic_tax else frozenset(line.tax_rate_ids or whole.tax_rate_ids),
        is_sent=whole.days_until_due is not None,
    )


async def _faults(
    stripe: Gateway, position: Position, invoice: Invoice, billed: Treatment, due: Treatment
) -> list[str]:
    if billed == due:
        return []
    # Tax and collection may have been changed since, and the subscription's last invoice shows how they were.
    own = [each for each in position.invoices if each.subscription_id == invoice.billed_subscription_id]
    last = [each for each in own if each.created_at <= invoice.created_at and not each.is_draft][-1:]
    right = [due, *[line for each in last for line in await stripe.billed_terms.of_lines(each.id)]]
    faults = []
    if (given := _discounts(billed, invoice.currency)) != (wanted := _discounts(due, invoice.currency)):
        faults.append(f"has {given}, where the subscription's would have {wanted}")
    if billed.taxes not in [each.taxes for each in right]:
        faults.append(f"has {_taxes(billed)}, where the subscription's would have {_taxes(due)}")
    if billed.is_sent not in [each.is_sent for each in right]:
        faults.append(f"is {_collection(billed)}, where the subscription's would be {_collection(due)}")
    return faults


def _discounts(treatment: Treatment, currency: str) -> str:
    amounts = [f"{plain(percent)}%" for percent in treatment.percents_off]
    amounts += [show_money(treatment.cents_off, currency)] if treatment.cents_off else []
    return f"{' and '.join(amounts)} off" if amounts else "no discount"


def _taxes(treatment: Treatment) -> str:
    return " and ".join(sorted(treatment.taxes)) or "no tax"


def _collection(treatment: Treatment) -> str:
    return "sent to be paid" if treatment.is_sent else "charged automatically"
