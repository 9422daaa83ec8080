"""Auto top-ups come by themselves. Stripe says which were made, and the judge whether each was right."""

from simulation.account import Payment
from simulation.judge.arithmetic import DAY
from simulation.judge.packs import Pack
from simulation.patience import persist
from simulation.readings import check_packs
from simulation.stripe import moment


async def await_top_ups(account):
    """Until those that are due have been made, so that the next event meets a known balance."""
    order, balances, now = account.standing_order, account.balances, account.now
    if not (order and order.is_due(balances, now)) or account.contract.is_parked:
        return

    async def are_made():
        await _learn_of_top_ups(account)
        return not order.is_due(balances, now) and (await account.ask("GET", "/auto-top-up"))["status"] != "charging"

    await persist(are_made, "a top-up")
    await check_packs(account)


async def check_top_ups(account, since):
    """Those that waited for a new month, or were tried again."""
    if not (order := account.standing_order):
        return
    balances, now = account.balances, account.now
    await _learn_of_top_ups(account)
    await check_packs(account)
    month_start = max(since, now.replace(day=1, hour=0, minute=0, second=0))
    for each in (month_start, now, *(since + day * DAY for day in range((now - since).days + 1))):
        order.note_balance(balances, each)
    account.expect("whether a top-up is still due", False, order.is_due(balances, now))
    told = await account.ask("GET", "/auto-top-up")
    account.expect(
        "auto top-up", (not order.is_stopped, order.spent_cents(now)), (told["enabled"], told["spent_cents"])
    )


async def _learn_of_top_ups(account):
    order, balances = account.standing_order, account.balances
    for invoice in reversed(await account.stripe.list("invoices", customer=account.customer_id)):
        invoice_id, begun = invoice["id"], moment(invoice["created"])
        is_known = invoice_id in account.pack_invoices or invoice_id in account.top_up_invoices
        if is_known or "tempobill_pack" not in invoice["metadata"] or invoice["status"] not in ("paid", "void"):
            continue
        account.top_up_invoices.add(invoice_id)
        account.did(f"top-up {'paid' if invoice['status'] == 'paid' else 'declined'}", f"{invoice_id} at {begun}")
        account.expect("whether a top-up was called for", order.allows(balances, begun), True)
        if invoice["status"] == "void":
            account.expect("whether the card was declined", not account.saved_card_works, True)
            order.fail(begun)
            continue
        order.succeed(begun)
        pack = Pack(account.tariff, order.pack, begun, order.quantity)
        balances.packs[invoice_id] = account.awaited_packs[invoice_id] = pack
        account.pack_invoices.add(invoice_id)
        if not order.is_low(balances, begun):
            order.may_charge = False
        if invoice["amount_paid"] == pack.price:
            [paid] = await account.stripe.list("invoice_payments", invoice=invoice_id, status="paid")
            intent = paid["payment"]["payment_intent"]
            account.payments[invoice_id] = Payment(intent, pack.price, invoice_id, is_top_up=True)
