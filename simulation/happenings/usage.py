"""The customer sets what governs usage."""

from simulation.happenings.choosing import happening
from simulation.happenings.traffic import SUBJECTS


@happening(0.4, when=lambda account: account.subscription)
async def set_spend_cap(account):
    account.balances.spend_cap = cap = account.chance.choice([None, None, 0, 1_000, 25_000])
    await account.ask("PUT", "/spend-cap", amount_cents=cap)
    account.did("set a spend cap", cap)


@happening(0.5, when=lambda account: account.tariff.default_plan.table.get("limits"))
async def set_limits(account):
    chance, meter = account.chance, account.tariff.default_plan.table["limits"][0]["meter"]
    whose = chance.choice([{}, {"each": "subject"}, {"subject": SUBJECTS[0]}])
    limit = {"meter": meter, "most": chance.randint(50, 900), "per": chance.choice(["day", "week", "month"]), **whose}
    account.balances.own_limits = limits = [limit] if chance.random() < 0.8 else []
    account.expect("the error of `/limits`", None, (await account.ask("PUT", "/limits", limits=limits)).get("error"))
    account.did("set its own limits", limits)


@happening(0.5, when=lambda account: any(meter.get("byok_exempt") for meter in account.tariff.meters.values()))
async def switch_own_key(account):
    account.balances.has_own_key = has_key = not account.balances.has_own_key
    await (account.ask("PUT", "/byok", provider="any", api_key="own") if has_key else account.ask("DELETE", "/byok"))
    account.did("switched its own provider key", has_key)
