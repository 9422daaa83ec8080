"""The customer buys packs, by hand or with auto top-up."""

from simulation.account import LINKS, Payment
from simulation.happenings.choosing import happening
from simulation.judge.packs import Pack
from simulation.judge.top_ups import StandingOrder
from simulation.readings import check_packs
from simulation.top_ups import await_top_ups


@happening(1.5, when=lambda account: account.tariff.packs and not account.contract.is_parked)
async def buy_pack(account):
    name = account.chance.choice(list(account.tariff.packs))
    named = _quantity_named(account, name)
    answer = await account.ask("POST", "/boost/checkout", pack_type=name, **named, **account.currency_named, **LINKS)
    account.expect("the error of a pack's Checkout", None, answer.get("error"))
    is_first_card = named and not account.has_saved_card
    session = await account.pay(f"/checkout/{answer['session_id']}/pay", must_sync=bool(named))
    account.awaited_packs[session["id"]] = Pack(account.tariff, name, account.now, **named)
    account.customer_id = session["customer"]
    account.pack_invoices.add(session["invoice"])
    account.payments[session["invoice"]] = Payment(session["payment_intent"], session["amount_total"], session["id"])
    account.did("bought a pack", f"{name} {named}")
    account.has_saved_card |= bool(named)
    if is_first_card and account.chance.random() < 0.6:
        await check_packs(account)
        await set_auto_top_up(account)


@happening(1, when=lambda account: account.has_saved_card and not account.contract.is_parked)
async def set_auto_top_up(account):
    chance, tariff = account.chance, account.tariff
    name = chance.choice([name for name, pack in tariff.packs.items() if "quantity" in pack])
    named = _quantity_named(account, name)
    pack = Pack(tariff, name, account.now, **named)
    [(meter, units)] = pack.left.items()
    below = chance.randint(1, units * 3 // 2)
    cap = None if below <= units and chance.random() < 0.3 else pack.price * chance.randint(1, 3)
    answer = await account.ask("PUT", "/auto-top-up", pack_type=name, **named, below=below, monthly_cap_cents=cap)
    account.did("set auto top-up", f"{named} below {below}, up to {cap}")
    account.expect("the error of setting auto top-up", None, answer.get("error"))
    order = StandingOrder(name, named["quantity"], pack.price, meter, below, cap, account.top_ups_paid)
    account.standing_order = order
    await await_top_ups(account)


@happening(0.3, when=lambda account: account.standing_order and not account.contract.is_parked)
async def end_auto_top_up(account):
    account.expect("the error of ending auto top-up", None, (await account.ask("DELETE", "/auto-top-up")).get("error"))
    account.standing_order.is_stopped = True
    account.did("ended auto top-up")


def _quantity_named(account, name):
    bounds = account.tariff.packs[name].get("quantity")
    return {"quantity": account.chance.randint(bounds["least"], bounds["most"])} if bounds else {}
