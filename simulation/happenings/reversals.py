"""Refunds and disputes, of packs and of subscriptions' fees."""

from simulation.account import Payment
from simulation.happenings.choosing import happening
from simulation.stripe import moment


def _can_reverse(account):
    return not account.disputed and (account.payments or account.is_steady)


@happening(0.8, when=_can_reverse, in_stripe=True)
async def refund(account):
    if payments := [each for each in await _payments(account) if each.refunded < each.cents]:
        payment = account.chance.choice(payments)
        left = payment.cents - payment.refunded
        cents = account.chance.choice([left, account.chance.randint(1, left)])
        await account.stripe.post("refunds", payment_intent=payment.intent, amount=cents)
        payment.refunded += cents
        account.refunded_cents += cents
        account.announcements["payment.refunded"] += 1
        _take_back(account, payment, payment.refunded)
        account.did(f"refunded {_name(payment)}", cents)


@happening(0.6, when=lambda account: account.is_steady and not account.disputed, in_stripe=True)
async def open_dispute(account):
    if payments := [each for each in await _payments(account) if not each.refunded]:
        account.disputed = payment = account.chance.choice([payments[-1], account.chance.choice(payments)])
        charge = await account.stripe.charge_of(payment.intent)
        payment.dispute_id = (await account.site.control(f"/charges/{charge}/dispute", wait=False))["id"]
        account.announcements["dispute.opened"] += 1
        if payment.is_top_up and account.standing_order:
            account.standing_order.is_stopped = True
        _take_back(account, payment, payment.cents)
        account.did(f"disputed {_name(payment)}", payment.period[1] if payment.period else payment.pack_id)


@happening(12, when=lambda account: account.disputed, in_stripe=True)
async def close_dispute(account):
    payment, account.disputed = account.disputed, None
    outcome = account.chance.choice(["won", "lost", "lost"])
    await account.site.control(f"/disputes/{payment.dispute_id}/close", outcome=outcome, wait=False)
    account.announcements["dispute.closed"] += 1
    if outcome == "won":
        _take_back(account, payment, 0)
    elif payment.period:
        account.contract.lose_dispute(*payment.period)
    account.did(f"dispute {outcome}")


async def _payments(account):
    """Those never disputed, after adding the one that opened the present period."""
    subscription = account.subscription
    if account.is_steady and subscription.pays_by == "card":
        paid = await account.stripe.list("invoices", subscription=subscription.id, status="paid")
        opening = [each for each in paid if moment(each["created"]) == subscription.period_start]
        if len(opening) == 1 and opening[0]["amount_paid"] and opening[0]["id"] not in account.payments:
            [payment] = await account.stripe.list("invoice_payments", invoice=opening[0]["id"], status="paid")
            account.payments[opening[0]["id"]] = Payment(
                payment["payment"]["payment_intent"],
                payment["amount_paid"],
                period=(subscription, subscription.period_start),
            )
    return [payment for payment in account.payments.values() if not payment.dispute_id]


def _take_back(account, payment, cents_in_all):
    if payment.pack_id:
        account.balances.packs[payment.pack_id].take_back(cents_in_all)


def _name(payment):
    return "a pack" if payment.pack_id else "a fee"
