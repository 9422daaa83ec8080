"""The steps of an auto top-up, with a card that pays and with cards that do not."""

from tempobill.admin.stripe_check.selling import card, prices
from tempobill.admin.stripe_check.stage import PACK, Stage
from tempobill.admin.stripe_check.step import expect, step
from tempobill.billing.subscriptions.top_ups import TopUp
from tempobill.payments.rehearsal import CARD_THAT_FAILS, CARD_THAT_NEEDS_AUTHENTICATION
from tempobill.payments.sales import Sales
from tempobill.payments.top_ups import TopUps
from tempobill.runtime.ids import new_id

_QUANTITY = 3


@step("Find the saved card", TopUps.saved_card, needs=[card])
async def saved_card(stage: Stage) -> None:
    expect("the card", await stage.gateway.top_ups.saved_card(stage.customer_id), stage.card_id)


@step(
    "Charge a top-up, and repeat each call",
    TopUps.write_invoice,
    TopUps.charge,
    TopUps.read,
    Sales.top_ups,
    needs=[prices, card],
)
async def paid(stage: Stage) -> None:
    top_ups, top_up = stage.gateway.top_ups, await _invoiced(stage)
    for _ in range(2):
        expect("the top-up", (await top_ups.charge(top_up, stage.card_id)).state, "paid")
    payment = await stage.gateway.reversals.of_payment((await top_ups.read(top_up)).payment_id or "")
    expect("the cents charged", payment.paid_cents, top_up.pack.price_cents)
    found = await stage.gateway.sales.top_ups(stage.customer_id, but_for=set())
    expect(
        "the top-ups listed", [(each.top_up_id, each.checkout.payment_id) for each in found], [(top_up.id, payment.id)]
    )


@step("Withdraw a top-up that is declined, or needs authentication", TopUps.withdraw, needs=[prices, card])
async def unpaid(stage: Stage) -> None:
    top_ups = stage.gateway.top_ups
    for token, state in ((CARD_THAT_FAILS, "declined"), (CARD_THAT_NEEDS_AUTHENTICATION, "needs_authentication")):
        card_id, top_up = await stage.rehearsal.attach_card(stage.customer_id, token), await _invoiced(stage)
        expect("the top-up", (await top_ups.charge(top_up, card_id)).state, state)
        await top_ups.withdraw(top_up)
        expect("the withdrawn top-up", (await top_ups.read(top_up)).state, "void")


async def _invoiced(stage: Stage) -> TopUp:
    stage.clear_later("Unpaid invoices of", stage.rehearsal.drop_unpaid_invoices, stage.customer_id)
    currency = stage.book.catalog.currency
    top_up = TopUp(
        id=new_id("topup"),
        account_id=stage.name,
        customer_id=stage.customer_id,
        pack=stage.book.catalog.packs[PACK].as_sold(_QUANTITY, currency),
        quantity=_QUANTITY,
        price_id=stage.book.pack_price_id(PACK, currency),
        currency=currency,
        started_at=stage.began,
    )
    first, second = [await stage.gateway.top_ups.write_invoice(top_up, automatic_tax=False) for _ in range(2)]
    expect("the invoice found again", second, first)
    return top_up.model_copy(update={"invoice_id": first})


STEPS = (saved_card, paid, unpaid)
