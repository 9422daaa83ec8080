"""Cards die and are replaced, and unpaid invoices are paid, voided or written off."""

from simulation.account import FAILS, PAYS
from simulation.happenings.choosing import happening


async def set_card(account, *, works):
    account.card_works = account.saved_card_works = works
    await account.site.control(f"/customers/{account.customer_id}/card", card=PAYS if works else FAILS, wait=False)
    account.note("now has a card that works" if works else "now has a card that fails")


def _charges_a_card(account):
    if not account.contract.live:
        return account.standing_order
    return account.is_steady and account.subscription.pays_by == "card"


@happening(1, when=_charges_a_card)
async def switch_card(account):
    await set_card(account, works=not account.card_works)


def _debts_to_settle(account):
    """Settling the debt of a subscription that was replaced would bring it back."""
    return [] if account.is_in_transit else [debt for debt in account.debts if not debt.is_being_debited]


@happening(4, when=_debts_to_settle)
async def pay_debt(account):
    invoice_id = account.chance.choice(_debts_to_settle(account)).invoice_id
    await account.pay(f"/invoices/{invoice_id}/pay", must_sync=True)
    await _settled(account, invoice_id, "paid a debt")


@happening(1.5, when=_debts_to_settle, in_stripe=True)
async def forgive_debt(account):
    invoice_id = account.chance.choice(_debts_to_settle(account)).invoice_id
    verb, deed = account.chance.choice([("void", "voided an invoice"), ("mark_uncollectible", "wrote off an invoice")])
    await account.stripe.post(f"invoices/{invoice_id}/{verb}")
    account.forgiven_invoices.add(invoice_id)
    await _settled(account, invoice_id, deed)


async def _settled(account, invoice_id, deed):
    is_renewal = account.subscription and account.subscription.failed_at and invoice_id == account.failed_invoice
    account.did(deed, f"{invoice_id}, the failed renewal" if is_renewal else invoice_id)
    if is_renewal:
        account.contract.settle_renewal()
        await set_card(account, works=True)
