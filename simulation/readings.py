"""The balances that the engine shows, beside the judge's."""

from datetime import datetime

from simulation.judge.rates import Bill


async def check_packs(account):
    """A pack's life starts when the engine says that it granted it, which must not be before it was paid."""
    packs, now = account.balances.packs, account.now
    if not (packs or account.awaited_packs):
        return
    listed = (await account.ask("GET", "/boosts?include_inactive=true"))["boosts"]
    boosts = {each["pack_type" if each["pack_type"] in account.tariff.signup_packs else "id"]: each for each in listed}
    account.expect("the packs", sorted({*packs, *account.awaited_packs}), sorted(boosts))
    account.expect("the number of packs", len(boosts), len(listed))
    for pack_id, pack in account.awaited_packs.items():
        granted_at = datetime.fromisoformat(boosts[pack_id]["purchased_at"])
        account.expect("a pack granted after its payment", True, pack.granted_at <= granted_at <= now)
        packs[pack_id], pack.granted_at = pack, granted_at
    account.awaited_packs.clear()
    for pack_id, pack in packs.items():
        left = {meter: units * pack.covers(now) for meter, units in pack.left.items()}
        account.expect("a pack's units", left, {g["usage_type"]: g["remaining"] for g in boosts[pack_id]["grants"]})


async def check_meters(account):
    balances, now, told = account.balances, account.now, await account.ask("GET", "/usage")
    term = account.contract.term_at(now)
    window = term.cycle.window_at(now)
    account.expect("the window's overage", balances.overage.get(window, Bill()).owed, told["overage_cents"])
    for item in told["items"]:
        meter = item["usage_type"]
        held, left = balances.held(meter, now), balances.allowance_left(meter, now)
        right = {"held": held}
        if meter not in account.tariff.followed_meters:
            right |= {"limit": balances.limit(meter, term, now), "remaining": left and max(0, left - held)}
        if not account.tariff.meters[meter].get("byok_exempt"):
            right |= {"current": balances.used(meter, now), "carried": balances.allowances.carried(meter, window)}
        account.expect(f"the reading of {meter}", right, {name: item[name] for name in right})
