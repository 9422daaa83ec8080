"""The steps that move money outside a subscription's own invoices: overage and refunds."""

from collections.abc import Sequence
from datetime import timedelta

from tempobill.admin.stripe_check.selling import coupon, subscription
from tempobill.admin.stripe_check.stage import SMALL, Stage
from tempobill.admin.stripe_check.step import expect, step
from tempobill.billing.invoices.discounts import InvoiceTerms, LineTerms
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.money import plain
from tempobill.billing.usage.overage import Charge
from tempobill.billing.windows import Window
from tempobill.payments.billed_terms import BilledTerms
from tempobill.payments.invoices import Invoices
from tempobill.payments.overage_terms import OverageTerms
from tempobill.payments.reversals import Reversals
from tempobill.payments.subscriptions import Subscriptions
from tempobill.runtime.ids import new_id


@step(
    "Bill discounted overage and a credit on an invoice of its own",
    OverageTerms.at,
    Invoices.open_overage_draft,
    Invoices.add,
    Invoices.finalize,
    BilledTerms.of_lines,
    needs=[subscription, coupon],
)
async def overage(stage: Stage) -> None:
    gateway, made = stage.gateway, await stage.subscribe(SMALL, discounted=True)
    for renewal_id in ((await stage.newest_invoice(made.id)).id, None):
        terms = (await gateway.overage_terms.at(made.id, made.period_end, renewal_id)).invoice
        expect("the overage's discounts", list(terms.discounts), [stage.percent_off])
    # If the account already has the gateway's coupon for this percentage, it is not the check's to delete.
    copy_id = f"tempobill_{plain(stage.percent_off).replace('.', '_')}_percent_off"
    if not await stage.rehearsal.has_coupon(copy_id):
        stage.clear_later("Coupon", stage.rehearsal.delete_coupon, copy_id)
    draft = await draft_with(stage, terms, [20_000, -10_000])
    invoice = await gateway.invoices.finalize(draft)
    expect("the invoice's being a draft", invoice.is_draft, False)
    expect("the total in cents", invoice.total_cents, int(100 * (100 - stage.percent_off)))
    labels = [{(line.charge_id, line.item_id) for line in each.lines} for each in (invoice, draft)]
    expect("the lines' labels", *labels)
    billed = await gateway.billed_terms.of_lines(invoice.id)
    expect("the lines' discounts", [line.percents_off for line in billed], [[stage.percent_off]] * 2)


@step("Withdraw overage from a draft", OverageTerms.at, Invoices.withdraw_item, needs=[subscription])
async def withdrawal(stage: Stage) -> None:
    invoices = stage.gateway.invoices
    terms = await stage.gateway.overage_terms.at(stage.subscription_id, stage.began + timedelta(days=1), None)
    draft = await draft_with(stage, terms.invoice, [2_500])
    await invoices.withdraw_item(draft.lines[0].item_id or "")
    listed = await invoices.of_customer(stage.customer_id)
    expect("the draft's lines", [len(invoice.lines) for invoice in listed if invoice.id == draft.id], [0])


@step(
    "Refund a subscription, and read the refund",
    Subscriptions.refund,
    Reversals.of_customer,
    Reversals.of_payment,
    needs=[subscription],
)
async def refund(stage: Stage) -> None:
    gateway, made = stage.gateway, await stage.subscribe(SMALL)
    invoice = await stage.newest_invoice(made.id)
    expect("the cents refunded", await gateway.subscriptions.refund(made.id), invoice.total_cents)
    payments = await gateway.reversals.of_customer(stage.customer_id)
    expect("the invoices refunded", [payment.invoice_id for payment in payments], [invoice.id])
    stage.payment_id = payments[0].id
    read = await gateway.reversals.of_payment(stage.payment_id)
    expect("the payment's refunded cents", read.refunded_cents, invoice.total_cents)


async def draft_with(stage: Stage, terms: InvoiceTerms, amounts: Sequence[int]) -> Invoice:
    invoices = stage.gateway.invoices
    draft = await invoices.open_overage_draft(new_id("op"), stage.customer_id, stage.book.catalog.currency, terms)
    charges = [
        (Charge(id=new_id("charge"), overage_key=stage.name, amount_cents=cents, description="Overage"), LineTerms())
        for cents in amounts
    ]
    return await invoices.add(
        stage.customer_id, draft, charges, Window(1, stage.began, stage.began + timedelta(days=1))
    )


STEPS = (overage, withdrawal, refund)
