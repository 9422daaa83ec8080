"""The product's backend reports usage, and the customer sets what governs it."""

import asyncio
from collections import Counter
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

from simulation.happenings.choosing import happening
from simulation.judge.arithmetic import DAY
from simulation.judge.balances import UNPAID_INVOICE

_LATEST = 30 * DAY


async def use(account):
    """A burst of equal events at once, sized to end near the wall, with one of them sent again."""
    chance, balances, tariff = account.chance, account.balances, account.tariff
    events = list(tariff.meter_of)
    event = events[0] if chance.random() < 0.5 else chance.choice(events)
    meter = tariff.meter_of[event]
    is_held = tariff.meters[meter]["resets"] == "never"
    moment = account.now if is_held else _stamp(account)
    count, step = chance.randint(1, 5), Fraction(1, 10 ** tariff.meters[meter].get("decimals", 0))
    room = balances.allowance_left(meter, moment) or chance.choice([3, 40, 900])
    quantity = step * max(1, round(room / step * chance.uniform(0.3, 1.7) / count))
    if is_held and balances.held[meter] >= count and chance.random() < 0.4:
        quantity = -1
    enforce = balances.spend_cap is not None or chance.random() < 0.9
    body = {"event": event, "quantity": f"{Decimal(quantity.numerator) / quantity.denominator:f}", "enforce": enforce}
    body |= {"timestamp": moment.isoformat()} if moment < account.now else {}

    keys = [next(account.keys) for _ in range(count)]
    answers = await asyncio.gather(*(account.ask("POST", "/usage", **body, idempotency_key=key) for key in keys))
    told = Counter(_decision(answer, is_held) for answer in answers)
    account.note(f"{count} x {body}: {dict(told)}")
    account.expect("usage", Counter(balances.use(event, quantity, moment, enforce=enforce) for _ in keys), told)
    accepted = {key: answer["event_id"] for key, answer in zip(keys, answers, strict=True) if "event_id" in answer}
    account.acknowledged |= {key: (event_id, quantity) for key, event_id in accepted.items()}
    account.contract.seen["events allowed"] += len(accepted)
    account.contract.seen["events refused"] += count - len(accepted)
    account.contract.seen["events refused for a debt"] += told[UNPAID_INVOICE]
    for key in list(accepted)[:1]:
        again = await account.ask("POST", "/usage", **body, idempotency_key=key)
        account.expect("a repeated key", accepted[key], again.get("event_id"))


@happening(0.4, when=lambda account: account.subscription)
async def set_spend_cap(account):
    account.balances.spend_cap = cap = account.chance.choice([None, None, 0, 1_000, 25_000])
    await account.ask("PUT", "/spend-cap", amount_cents=cap)
    account.did("set a spend cap", cap)


@happening(0.5, when=lambda account: any(meter.get("byok_exempt") for meter in account.tariff.meters.values()))
async def switch_own_key(account):
    account.balances.has_own_key = has_key = not account.balances.has_own_key
    await (account.ask("PUT", "/byok", provider="any", api_key="own") if has_key else account.ask("DELETE", "/byok"))
    account.did("switched its own provider key", has_key)


def _stamp(account):
    """Mostly now; otherwise in the last month, and often shortly before the last change of plan."""
    chance, now, changed_at = account.chance, account.now, account.contract.terms[-1].start
    if now - changed_at < _LATEST - DAY and chance.random() < 0.25:
        moment = changed_at - timedelta(seconds=chance.randint(1, 86_400))
    elif chance.random() < 0.15:
        moment = now - timedelta(seconds=chance.randint(1, int(_LATEST.total_seconds())))
    else:
        return now
    return now if any(start <= moment < end for start, end in account.lags) else moment


def _decision(answer, is_held):
    if error := answer.get("error"):
        return UNPAID_INVOICE if error["details"].get("reason") == "unpaid_invoice" else error["code"]
    return "held" if is_held else (answer["from_allowance"], answer["from_packs"], answer["overage"])
