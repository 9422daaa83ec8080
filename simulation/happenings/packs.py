"""The customer buys packs."""

from simulation.account import LINKS, Payment
from simulation.happenings.choosing import happening


@happening(1.5, when=lambda account: account.tariff.packs and not account.contract.is_parked)
async def buy_pack(account):
    pack = account.chance.choice(list(account.tariff.packs))
    answer = await account.ask("POST", "/boost/checkout", pack_type=pack, **LINKS)
    account.expect("the error of a pack's Checkout", None, answer.get("error"))
    session = await account.pay(f"/checkout/{answer['session_id']}/pay")
    account.awaited_packs[session["id"]] = pack, account.now
    account.pack_invoices.add(session["invoice"])
    account.payments[session["invoice"]] = Payment(session["payment_intent"], session["amount_total"], session["id"])
    account.did("bought a pack", pack)
