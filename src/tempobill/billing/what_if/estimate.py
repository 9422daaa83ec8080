"""The invoice for an imagined month, which the engine rates as it would a real one."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple

from tempobill.billing.catalog.plans import Catalog, Deal, Interval, Meter, Pack, Plan
from tempobill.billing.catalog.price_book import PlanVersion, PriceBook
from tempobill.billing.money import EXACT, ZERO, cost_in_cents, plain, show_money
from tempobill.billing.problems import InvalidRequest, SetupError
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.addons import checked
from tempobill.billing.subscriptions.terms import Term, Timeline
from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.events import UsageEvent, place
from tempobill.billing.usage.overage import CREDIT, describe_line
from tempobill.billing.usage.packs import Grant, expiry_of
from tempobill.billing.what_if.amounts import Amount
from tempobill.billing.windows import END_OF_TIME

# Any month of 30 days would do.
_START, _DAYS = datetime(2027, 4, 1, tzinfo=UTC), 30


@dataclass(frozen=True)
class Month:
    plan: Plan
    interval: Interval
    currency: str
    # In the order in which they happen.
    usage: Sequence[Amount] = ()
    addons: Sequence[Amount] = ()
    packs: Sequence[Amount] = ()
    carried: Sequence[Amount] = ()
    spend_cap_cents: int | None = None
    is_first: bool = False


class Line(NamedTuple):
    kind: Literal["plan", "addon", "pack", "overage", "credit"]
    description: str
    amount_cents: int


class MeterUse(NamedTuple):
    meter: str
    used: Decimal
    from_allowance: Decimal
    from_packs: Decimal
    overage: Decimal
    refused: Decimal
    left_in_packs: Decimal


class Estimate(NamedTuple):
    plan: str
    interval: Interval
    currency: str
    lines: list[Line]
    total_cents: int
    # With a yearly price spread over twelve months.
    per_month_cents: int
    meters: list[MeterUse]
    notes: list[str]


def estimate(catalog: Catalog, month: Month) -> Estimate:
    book = _book_of_totals(catalog, month)
    term, purchases = _term(book, month), list(_purchases(catalog, month))
    account = Account("", Timeline((term,)), spend_cap_cents=month.spend_cap_cents)
    books = Books(account, book, grants=_grants([*purchases, *(catalog.signup_packs if month.is_first else ())]))
    for event in sorted(_events(book.catalog, month), key=lambda event: event.timestamp or _START):
        now = event.timestamp or _START
        books.record(event, place(event, account, book, now), "", now)
    recurring = list(_recurring_lines(month, term))
    packs = [Line("pack", pack.name, pack.price_cents) for pack in purchases]
    lines = [*recurring, *packs, *_overage_lines(books)]
    fee, total = (sum(line.amount_cents for line in some) for some in (recurring, lines))
    per_month = total - fee + cost_in_cents(Decimal(1), Decimal(fee), 12 if month.interval == "yearly" else 1)
    meters, notes = list(_meters(books)), list(_notes(catalog, month))
    return Estimate(month.plan.key, month.interval, month.currency, lines, total, per_month, meters, notes)


def _book_of_totals(catalog: Catalog, month: Month) -> PriceBook:
    """A month's totals have their subjects counted already, and say nothing of any one event, hour or subject."""
    deal = month.plan.deal_in(month.currency)
    limits = tuple(limit for limit in deal.limits if limit.each == "account" and limit.per == "month")
    deal = deal.model_copy(update={"limits": limits})
    meters = {
        key: meter.model_copy(update={"counts": "sum", "most_per_event": None}) for key, meter in catalog.meters.items()
    }
    plans = catalog.plans | {month.plan.key: month.plan.model_copy(update={"deal": deal})}
    fields = {name: getattr(catalog, name) for name in Catalog.model_fields} | {"meters": meters, "plans": plans}
    version = PlanVersion(plan=month.plan.key, version=1, deal=deal, currency=month.currency)
    return PriceBook(catalog=Catalog(**fields), versions=(version,))


def _term(book: PriceBook, month: Month) -> Term:
    plan, deal = month.plan, month.plan.deal_in(month.currency)
    term = Term(_START, plan.key, 1, None, month.interval, _START, series=1)
    if deal.prices or deal.rates or deal.addons:
        term = replace(term, subscription_id="estimate", addons=_quantities(book.catalog, deal, month))
    carried: dict[str, Decimal] = defaultdict(Decimal)
    for amount in month.carried:
        carried[amount.name] += _quantity(amount, book.catalog.meters[amount.name])
        if carried[amount.name] > (most := deal.rollover[amount.name]):
            raise amount.fault(f"the {plan.key} plan carries at most {plain(most)}.")
    allowances = {meter: book.limit(term, meter) for meter in carried}
    return replace(term, included={key: None if own is None else own + carried[key] for key, own in allowances.items()})


def _quantities(catalog: Catalog, deal: Deal, month: Month) -> dict[str, int]:
    """An add-on that is not named has its least quantity, or what covers the meter that it follows."""
    held: dict[str, Decimal] = defaultdict(Decimal)
    for amount in month.usage:
        if meter := catalog.meter_for(amount.name):
            held[meter.key] += _quantity(amount, meter)
    quantities = {
        key: deal.quantity_covering(addon, held[addon.follows]) if addon.follows else addon.least
        for key, addon in deal.addons.items()
    }
    if twice := next((each for each in month.addons if [it.name for it in month.addons].count(each.name) > 1), None):
        raise twice.fault("this add-on is named twice. Give it one quantity.")
    try:
        quantities |= checked({amount.name: amount.whole for amount in month.addons}, deal, month.plan.key, held)
    except InvalidRequest as fault:
        raise SetupError(f"--addon {fault.message.removeprefix('addons.')}.") from None
    return {key: quantity for key, quantity in quantities.items() if quantity}


def _purchases(catalog: Catalog, month: Month) -> Iterator[Pack]:
    """A pack that is sold one at a time is bought so many times."""
    for amount in month.packs:
        pack, quantity = catalog.packs[amount.name], amount.whole
        if pack.most > 1 and not pack.least <= quantity <= pack.most:
            raise amount.fault(f"the {pack.key} pack is sold in quantities from {pack.least} to {pack.most}.")
        name = f"{pack.name}: {quantity:,} at {show_money(pack.cents_in(month.currency), month.currency)}"
        yield pack.as_sold(quantity, month.currency).model_copy(update={"name": name})


def _grants(packs: Sequence[Pack]) -> list[Grant]:
    grants = [
        Grant(0, pack.key, pack.key, meter, units, ZERO, ZERO, _START, expiry_of(pack, _START))
        for pack in packs
        for meter, units in pack.grants.items()
    ]
    return sorted(grants, key=lambda grant: grant.expires_at or END_OF_TIME)


def _quantity(amount: Amount, meter: Meter) -> Decimal:
    is_weighted = amount.name in meter.weights
    if is_weighted or meter.decimals < 3:
        amount.refuse_if_ambiguous()
    if not (is_weighted or meter.can_count(amount.number)):
        raise amount.fault(f"must have at most {meter.decimals} decimals." if meter.decimals else "must be whole.")
    return amount.number


def _events(catalog: Catalog, month: Month) -> Iterator[UsageEvent]:
    """None is enforced, so each draws what it can. A daily meter's total is spread evenly over the days."""
    for amount in month.usage:
        if meter := catalog.meter_for(amount.name):
            total, days = _quantity(amount, meter), _DAYS if meter.resets == "daily" else 1
            step = Decimal(1) if amount.name in meter.weights else meter.smallest_unit
            by_day = [*(EXACT.divide_int(total * day, days * step) * step for day in range(days)), total]
            for day in range(days):
                moment = _START + timedelta(days=day)
                yield UsageEvent("", amount.name, by_day[day + 1] - by_day[day], timestamp=moment, enforce=False)


def _recurring_lines(month: Month, term: Term) -> Iterator[Line]:
    plan, deal = month.plan, month.plan.deal_in(month.currency)
    yield Line("plan", f"{plan.name}, {month.interval}", deal.prices.get(month.interval, 0))
    for key, quantity in term.addons.items():
        cents = deal.addons[key].prices.get(month.interval, 0)
        description = f"{plan.addon_name(key)}: {quantity:,} at {show_money(cents, month.currency)}"
        yield Line("addon", description, quantity * cents)


def _overage_lines(books: Books) -> Iterator[Line]:
    for owed in sorted(books.overage.values(), key=lambda owed: owed.key.rate_key == CREDIT):
        text = describe_line(owed, books.prices)
        yield Line("credit" if owed.key.rate_key == CREDIT else "overage", text[0].upper() + text[1:], owed.owed_cents)


def _meters(books: Books) -> Iterator[MeterUse]:
    for key in books.prices.catalog.meters:
        rated = [entry.rated[:4] for entry in books.entries if entry.counter and entry.counter.meter == key]
        left = sum((grant.remaining for grant in books.grants if grant.meter == key), ZERO)
        if rated or left:
            allowance, packs, overage, refused = (sum((each[part] for each in rated), ZERO) for part in range(4))
            yield MeterUse(key, allowance + packs + overage + refused, allowance, packs, overage, refused, left)


def _notes(catalog: Catalog, month: Month) -> Iterator[str]:
    meters = {meter.key: meter for amount in month.usage if (meter := catalog.meter_for(amount.name))}
    for key in (key for key, meter in meters.items() if meter.resets == "daily"):
        yield f"{key} resets daily, so its total is spread evenly over {_DAYS} days."
    for limit in month.plan.deal.limits:
        if limit.meter in meters and (limit.each, limit.per) != ("account", "month"):
            yield f"The limit on {limit.meter} of {limit} cannot be judged from a month's total, and is left out."
    if catalog.signup_packs and not month.is_first:
        yield f"A new account is also given {', '.join(p.key for p in catalog.signup_packs)}. Try --first-month."
    if not month.plan.deal.prices and month.plan.key != catalog.default_plan:
        yield f"The {month.plan.key} plan has no price in the catalogue."
