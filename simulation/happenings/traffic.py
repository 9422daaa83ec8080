"""The product's backend reports usage: in bursts, in batches, and round holds."""

import asyncio
from collections import Counter
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from simulation.judge.arithmetic import DAY
from simulation.judge.balances import Hold
from simulation.judge.packs import Pack
from simulation.readings import check_meters
from simulation.top_ups import await_top_ups

SUBJECTS = ("ann", "bo", "cy", "di", "ed", "flo", "gus", "hal")
_LATEST = 30 * DAY


class Event(NamedTuple):
    name: str
    quantity: Fraction
    moment: datetime
    key: str
    subject: str | None = None
    enforce: bool = True

    def body(self, now):
        quantity = f"{Decimal(self.quantity.numerator) / self.quantity.denominator:f}"
        body = {"event": self.name, "quantity": quantity, "idempotency_key": self.key}
        body |= {"subject": self.subject} if self.subject else {}
        body |= {} if self.enforce else {"enforce": False}
        return body | ({"timestamp": self.moment.isoformat()} if self.moment < now else {})

    def judged(self, balances):
        return balances.use(self.name, self.quantity, self.moment, enforce=self.enforce, subject=self.subject)


async def send_traffic(account, *, is_first):
    chance, tariff = account.chance, account.tariff
    signup_packs = tariff.signup_packs if is_first else {}
    account.balances.packs |= {name: Pack(tariff, name, account.now) for name in signup_packs}
    for hold_id in [key for key, hold in account.balances.holds.items() if account.now - hold.moment > 15 * DAY]:
        account.did("holds abandoned", account.balances.holds.pop(hold_id).moment)
    for _ in range(chance.randint(bool(signup_packs), 3)):
        if account.balances.holds and chance.random() < 0.5:
            await _end_hold(account)
        else:
            await chance.choices([_burst, _hold, _batch], [6, 3 * bool(_weighted(tariff)), 1])[0](account)


async def send(account, events):
    """All at once. They are alike, so the order in which they are decided only says which ones get in."""
    answers = await asyncio.gather(*(account.ask("POST", "/usage", **each.body(account.now)) for each in events))
    told = Counter(_decision(account, events[0], answer) for answer in answers)
    account.note(f"{[each.subject or '' for each in events]} x {events[0].body(account.now)}: {_shown(told)}")
    await _allow_for_a_retry(account, events[0], answers[0])
    accepted_first = sorted(zip(events, answers, strict=True), key=lambda pair: "error" in pair[1])
    account.expect("usage", _shown(Counter(each.judged(account.balances) for each, _ in accepted_first)), _shown(told))
    await _acknowledge(account, events, answers)
    return answers


async def _burst(account):
    """Equal events, sized to end near the wall, with one of them sent again."""
    chance, balances, tariff = account.chance, account.balances, account.tariff
    name = _choose_event(account, [each for each in tariff.meter_of if each not in tariff.followed_meters])
    meter = tariff.meter_of[name]
    is_seat = tariff.meters[meter]["resets"] == "never"
    # A top-up could land among several.
    count = 1 if _is_watched(account) else chance.randint(1, 5)
    event = _event(account, name, account.now if is_seat else _stamp(account), count)
    if is_seat and balances.in_use[meter] >= count and chance.random() < 0.4:
        event = event._replace(quantity=-1)
    event = event._replace(enforce=chance.random() < 0.9)
    is_unique = tariff.meters[meter].get("counts") == "unique"
    subjects = chance.sample(SUBJECTS, count) if is_unique else [event.subject] * count
    events = [event._replace(key=next(account.keys), subject=subject) for subject in subjects]
    await send(account, events)
    for each in [each for each in events if each.key in account.acknowledged][:1]:
        again = await account.ask("POST", "/usage", **each.body(account.now))
        account.expect("a repeated key", account.acknowledged[each.key][0], again.get("event_id"))


async def _batch(account):
    """Every event or none."""
    tariff = account.tariff
    names = [name for name, meter in tariff.meter_of.items() if tariff.meters[meter]["resets"] != "never"]
    events = [_event(account, _choose_event(account, names), account.now, 2) for _ in range(2)]
    if _is_watched(account):
        return
    bodies = [each.body(account.now) for each in events]
    answers = (await account.ask("POST", "/usage/batch", events=bodies, all_or_nothing=True))["results"]
    draft = account.balances.draft()
    right = [each.judged(draft) for each in events]
    if is_refused := any(isinstance(each, str) for each in right):
        right = [each if isinstance(each, str) else "batch_refused" for each in right]
    else:
        right = [each.judged(account.balances) for each in events]
    account.did(f"all-or-nothing batches {'refused' if is_refused else 'taken'}", bodies)
    account.expect("a batch", right, [_decision(account, *pair) for pair in zip(events, answers, strict=True)])
    await _acknowledge(account, events, answers)


async def _hold(account):
    """A few at once. Each is settled or freed, now or long after it has lapsed, or else abandoned."""
    chance, balances, now = account.chance, account.balances, account.now
    count, seconds = 1 if _is_watched(account) else chance.randint(1, 3), chance.choice([60, 600, 86_400])
    event = _event(account, chance.choice(_weighted(account.tariff)), now, count + 1)
    bodies = [event._replace(key=next(account.keys)).body(now) for _ in range(count)]
    answers = await asyncio.gather(*(account.ask("POST", "/holds", **each, ttl_seconds=seconds) for each in bodies))
    await _allow_for_a_retry(account, event, answers[0])
    units = account.tariff.units(event.name, event.quantity)
    for answer in sorted(answers, key=lambda answer: "error" in answer):
        account.did("holds refused" if "error" in answer else "holds", event.body(now))
        right = event.judged(balances.draft())
        account.expect("a hold", right if isinstance(right, str) else units, _refusal(answer) or answer["units"])
        if "error" not in answer:
            balances.holds[answer["hold_id"]] = Hold(event.name, units, now, event.subject, now + timedelta(0, seconds))
    await _after_usage(account, [event])
    await check_meters(account)
    if balances.holds and chance.random() < 0.5:
        await _end_hold(account)


async def _end_hold(account):
    chance, balances, now = account.chance, account.balances, account.now
    hold = balances.holds.pop(hold_id := chance.choice(list(balances.holds)))
    if chance.random() < 0.25:
        account.did("holds freed", hold_id)
        account.expect("a freed hold", "freed", (await account.ask("DELETE", f"/holds/{hold_id}")).get("status"))
        if account.standing_order:
            account.standing_order.note_balance(balances, now)
        return
    events = []
    for name in (hold.event, chance.choice(_weighted(account.tariff))):
        quantity = Fraction(max(1, round(hold.units * chance.uniform(0.1, 0.7) / account.tariff.weight(name))))
        events.append(Event(name, quantity, now, next(account.keys), hold.subject))
    bodies = [each.body(now) for each in events]
    account.did("holds settled" if now < hold.expires_at else "holds settled after lapsing", bodies)
    right = [each._replace(enforce=False).judged(balances) for each in events]
    for _ in range(chance.choice([1, 1, 2])):
        answers = (await account.ask("POST", f"/holds/{hold_id}/settle", events=bodies))["results"]
        account.expect("a settlement", right, [_decision(account, events[0], answer) for answer in answers])
    await _acknowledge(account, events, answers)


async def _allow_for_a_retry(account, event, answer):
    """A refusal sets off a top-up. If its answer was lost, the client's retry may then be allowed."""
    if _is_watched(account) and "error" not in answer and isinstance(event.judged(account.balances.draft()), str):
        await _after_usage(account, [event])


async def _acknowledge(account, events, answers):
    for event, answer in zip(events, answers, strict=True):
        if refusal := _refusal(answer):
            account.contract.seen.update(["events refused", f"events refused: {refusal}"])
        else:
            account.contract.seen["events allowed"] += 1
            account.acknowledged[event.key] = answer["event_id"], event.quantity
    await _after_usage(account, events)


async def _after_usage(account, events):
    if order := account.standing_order:
        for event in events:
            order.note_usage(account.balances, account.tariff.meter_of[event.name], account.now)
        order.note_balance(account.balances, account.now)
        await await_top_ups(account)


def _is_watched(account):
    return account.standing_order and not account.standing_order.is_stopped


def _weighted(tariff):
    return [
        name for meter in tariff.meters.values() if isinstance(meter.get("events"), dict) for name in meter["events"]
    ]


def _choose_event(account, names):
    return names[0] if account.chance.random() < 0.4 else account.chance.choice(names)


def _event(account, name, moment, count):
    """So many of it come to about what is left."""
    chance, balances, tariff = account.chance, account.balances, account.tariff
    meter, weight = tariff.meter_of[name], tariff.weight(name)
    table = tariff.meters[meter]
    step = tariff.smallest_unit(meter) if weight == 1 else Fraction(1)
    room = balances.allowance_left(meter, moment)
    if room is not None and chance.random() < 0.5:
        room = balances.units_left(meter, moment)
    room = room or chance.choice([1, 4, 30] if table.get("unit") == "money" else [3, 40, 900])
    quantity = step * max(1, round(room / weight / step * chance.uniform(0.3, 1.7) / count))
    has_subject = "counts" in table or tariff.default_plan.table.get("limits")
    subject = chance.choice(SUBJECTS[:3]) if has_subject else None
    return Event(
        name, Fraction(1) if table.get("counts") == "unique" else quantity, moment, next(account.keys), subject
    )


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


def _refusal(answer):
    if error := answer.get("error"):
        reason = error["details"].get("reason")
        return f"{error['code']} for {reason}" if reason else error["code"]
    return None


def _decision(account, event, answer):
    is_seat = account.tariff.meters[account.tariff.meter_of[event.name]]["resets"] == "never"
    return _refusal(answer) or (
        "held" if is_seat else (answer["from_allowance"], answer["from_packs"], answer["overage"])
    )


def _shown(decisions):
    return {each if isinstance(each, str) else " + ".join(map(_decimal, each)): n for each, n in decisions.items()}


def _decimal(units):
    return f"{(Decimal(units.numerator) / units.denominator).normalize():f}"
