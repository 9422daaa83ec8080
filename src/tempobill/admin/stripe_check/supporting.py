"""The steps of support's jobs. They come last, since they leave the customer with a balance and no address."""

from datetime import timedelta

from tempobill.admin.stripe_check.collecting import draft_with
from tempobill.admin.stripe_check.selling import contact, subscription
from tempobill.admin.stripe_check.stage import SMALL, Stage
from tempobill.admin.stripe_check.step import expect, step
from tempobill.billing.usage.credit_notes import LineCredit, NoteOrder
from tempobill.payments.credit_notes import CreditNotes
from tempobill.payments.customers import Customers
from tempobill.payments.invoices import Invoices
from tempobill.payments.subscriptions import Subscriptions
from tempobill.runtime.ids import new_id


@step("Refund an invoice by credit note, in part and in whole", CreditNotes.refund, Invoices.read, needs=[subscription])
async def refund(stage: Stage) -> None:
    gateway = stage.gateway
    for cents in (2_500, None):
        invoice, intent = await stage.newest_invoice((await stage.subscribe(SMALL)).id), new_id("op")
        for _ in range(2):
            await gateway.credit_notes.refund(intent, invoice.id, cents)
        notes = (await gateway.invoices.read(invoice.id)).credit_notes
        expect("the cents refunded", [note.refunded_cents for note in notes], [cents or invoice.total_cents])


@step("Take back overage by credit note", CreditNotes.for_overage, needs=[subscription])
async def overage(stage: Stage) -> None:
    gateway = stage.gateway
    terms = await gateway.overage_terms.at(stage.subscription_id, stage.began + timedelta(days=1), None)
    invoice = await gateway.invoices.finalize(await draft_with(stage, terms.invoice, [2_500]))
    credit = LineCredit(invoice.lines[0], stage.name, 1_000)
    await gateway.credit_notes.for_overage(new_id("op"), NoteOrder(invoice, [credit]))
    notes = (await gateway.invoices.read(invoice.id)).credit_notes
    expect("the overage taken back", [note.overage for note in notes], [{stage.name: 1_000}])


@step("Give free time to a trial and to a payer", Subscriptions.extend_trial, needs=[subscription])
async def free_time(stage: Stage) -> None:
    subscriptions = stage.gateway.subscriptions
    for trial_days in (7, 0):
        made = await stage.subscribe(SMALL, trial_days=trial_days)
        until = made.period_end + timedelta(days=10)
        await subscriptions.extend_trial(new_id("op"), made, until)
        expect("the end of the free time", (await subscriptions.read(made.id)).trial_end, until)


@step("Cancel at once, and credit the unused time", Subscriptions.cancel_now, needs=[subscription])
async def cancel(stage: Stage) -> None:
    made = await stage.subscribe(SMALL)
    await stage.gateway.subscriptions.cancel_now(made.id, invoices_pending=True, credits_unused=True)
    expect("the last invoice's being a credit", (await stage.newest_invoice(made.id)).total_cents < 0, True)


@step("Erase a customer's details", Customers.erase, needs=[contact])
async def erasure(stage: Stage) -> None:
    # A subscription that is invoiced needs the customer's e-mail.
    for each in await stage.gateway.subscriptions.of_customer(stage.customer_id):
        if each.is_live and not each.charged_automatically:
            await stage.gateway.subscriptions.cancel_now(each.id)
    await stage.gateway.customers.erase(new_id("op"), stage.customer_id)
    expect("the customer's name and e-mail", await stage.rehearsal.contact_of(stage.customer_id), (None, None))


STEPS = (refund, overage, free_time, cancel, erasure)
