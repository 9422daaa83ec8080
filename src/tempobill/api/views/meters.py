"""What the account has used, and what it has left."""

from collections import defaultdict
from datetime import datetime

from tempobill.api import answers
from tempobill.api.views import catalog as catalog_view
from tempobill.api.views.reading import Glance, Reading
from tempobill.billing.money import ZERO, percentage, to_major
from tempobill.billing.problems import InvalidRequest, NotFound
from tempobill.billing.usage.balances import Books
from tempobill.billing.usage.meter_readings import LEVELS, Level, MeterStatement, meter_statements
from tempobill.billing.usage.overage import CREDIT, Overage
from tempobill.billing.usage.packs import Grant, signup_grants
from tempobill.billing.usage.tallies import Walls
from tempobill.billing.windows import FOREVER
from tempobill.store.usage import daily_sums, packs, subject_sums

_MOST_DAYS_OF_HISTORY = 366
_COMPUTE_MESSAGES: dict[Level, str] = {
    "normal": "Usage is within the plan's budget.",
    "warning": "Usage is close to the plan's budget.",
    "throttled": "The plan's budget is nearly used up.",
    "blocked": "The plan's budget is used up. Upgrade or buy a pack to go on.",
}


async def usage(reading: Glance) -> answers.Usage:
    books, now, term = await reading.books(), reading.now, reading.term
    spending = books.spending(now)
    window = spending.window
    items = [_meter_usage(statement, reading.currency) for statement in meter_statements(books, now).values()]
    return answers.Usage(
        plan=reading.plan.key,
        period_start=window.start,
        period_end=window.end,
        currency=reading.currency,
        overage_cents=spending.owed_cents,
        usage_credit_cents=-sum(line.owed_cents for line in spending.lines if line.key.rate_key == CREDIT),
        usage_credit_remaining_cents=spending.credit_left(term, now) if term.has_overage else 0,
        spend_cap_cents=reading.account.spend_cap_cents,
        items=items,
    )


async def history(
    reading: Reading, start: datetime | None = None, end: datetime | None = None, meter: str | None = None
) -> answers.UsageHistory:
    """By default, of the monthly window that holds the one end given, or else the present."""
    timeline = reading.account.timeline
    start = start or timeline.window_at(end - end.resolution if end else reading.now).start
    end = end or timeline.window_at(max(start, reading.now)).end
    if not 0 <= (end - start).days <= _MOST_DAYS_OF_HISTORY:
        raise InvalidRequest.at("to", f"must be after `from`, by {_MOST_DAYS_OF_HISTORY} days at most")
    meter = meter and reading.book.catalog.meter_named(meter).key
    days = await daily_sums.by_day(reading.connection, reading.account.id, start, end, meter)
    items = [answers.DailyUsage(date=day.day, meter=day.meter, event=day.event, units=day.units) for day in days]
    return answers.UsageHistory(period_start=start, period_end=end, items=items)


async def credits(reading: Glance, meter: str | None) -> answers.Credits:
    catalog = reading.book.catalog
    if not (meter := meter or catalog.credits_meter):
        raise InvalidRequest.at("meter", "is required, because the catalogue has no credits_meter")
    statement = (await reading.statements())[catalog.meter_named(meter).key]
    counter, quota, remaining = statement.counter, statement.limit, statement.remaining
    bonus = statement.unspent_pack_units + statement.held_from_packs + counter.from_packs
    available = None if quota is None else quota + bonus
    used = counter.from_allowance + counter.from_packs
    return answers.Credits(
        plan=reading.plan.key,
        meter=meter,
        monthly_quota=quota,
        monthly_used=counter.from_allowance,
        monthly_remaining=remaining,
        bonus_credits=bonus,
        total_available=available,
        total_used=used,
        total_remaining=None if remaining is None else remaining + statement.unspent_pack_units,
        percentage=percentage(used, available),
        is_blocked=statement.is_blocked,
        carried=statement.carried,
        held=statement.held,
        unit=statement.meter.unit,
    )


async def boosts(reading: Reading, *, include_inactive: bool = False) -> answers.Boosts:
    by_pack = defaultdict(list)
    account = reading.account
    to_come = [] if account.exists else signup_grants(reading.book.catalog, account.id, reading.now)
    for grant in to_come or await packs.of_account(reading.connection, account.id):
        by_pack[grant.pack_id].append(grant)
    every = [_boost(grants, reading.now) for grants in by_pack.values()]
    return answers.Boosts(boosts=[boost for boost in every if boost.is_active or include_inactive])


async def compute(reading: Glance) -> answers.Compute:
    catalog = reading.book.catalog
    if (budget := catalog.compute) is None:
        raise NotFound("The catalogue has no [compute] table.")
    meters = await reading.statements()
    tokens, cost = meters[budget.tokens], meters[budget.cost]
    runs_left = meters[catalog.credits_meter].unspent_pack_units if catalog.credits_meter else ZERO
    has_packs = any((tokens.unspent_pack_units, cost.unspent_pack_units, runs_left))
    level = max((meter.level(budget, has_packs=has_packs) for meter in (tokens, cost)), key=LEVELS.index)
    return answers.Compute(
        plan=reading.plan.key,
        tokens_used=tokens.counter.used,
        token_budget=tokens.limit,
        token_percentage=percentage(tokens.counter.used, tokens.limit),
        cost_usd=cost.counter.used,
        cost_budget_usd=cost.limit,
        cost_percentage=percentage(cost.counter.used, cost.limit),
        boost_tokens_remaining=tokens.unspent_pack_units,
        boost_runs_remaining=runs_left,
        level=level,
        should_throttle=level in ("throttled", "blocked"),
        should_block=level == "blocked",
        message=_COMPUTE_MESSAGES[level],
    )


async def limits(reading: Reading) -> answers.LimitsInForce:
    account, now = reading.account, reading.now
    of_plan = reading.book.deal_of(reading.term).limits
    month, every = account.timeline.window_at(now), (*of_plan, *account.own_limits.limits)
    walls = [wall for limit in every for wall in Walls((limit,), {}, now, month).facing(limit.subject, None)]
    counted = [(account.id, tally) for limit, tally in walls if limit.each == "account" or limit.subject]
    books = Books(account, reading.book)
    await subject_sums.load_tallies(reading.connection, {account.id: books}, counted, now)
    return answers.LimitsInForce(
        limits=[
            answers.LimitInForce(
                **dict(catalog_view.limit(limit)),
                source="plan" if index < len(of_plan) else "account",
                used=books.tallies.get(tally),
                resets_at=tally.end,
            )
            for index, (limit, tally) in enumerate(walls)
        ]
    )


def _overage_line(line: Overage, currency: str) -> answers.OverageLine:
    return answers.OverageLine(
        plan=line.key.plan,
        rate=line.key.rate,
        tier=line.key.tier,
        units=line.units,
        price=to_major(line.cents_per_unit, currency),
        per=line.per,
        round="up" if line.rounds_up else None,
        amount_cents=line.owed_cents,
    )


def _meter_usage(statement: MeterStatement, currency: str) -> answers.MeterUsage:
    return answers.MeterUsage(
        usage_type=statement.meter.key,
        display_name=statement.meter.name,
        current=statement.counter.used,
        limit=statement.limit,
        remaining=statement.remaining,
        percentage=percentage(statement.counter.used, statement.limit),
        period=statement.meter.resets,
        resets_at=None if statement.window is FOREVER else statement.window.end,
        overage_units=statement.overage_units,
        overage_cents=statement.overage_cents,
        overage_lines=[_overage_line(line, currency) for line in statement.overage],
        carried=statement.carried,
        held=statement.held,
        unit=statement.meter.unit,
        hidden=statement.meter.hidden,
    )


def _boost(grants: list[Grant], now: datetime) -> answers.Boost:
    first = grants[0]
    is_valid = first.is_valid_at(now)
    return answers.Boost(
        id=first.pack_id,
        pack_type=first.pack_type,
        grants=[
            answers.BoostGrant(usage_type=g.meter, added=g.added, used=g.used, remaining=g.remaining * is_valid)
            for g in grants
        ],
        purchased_at=first.purchased_at,
        expires_at=first.expires_at,
        is_active=is_valid and any(grant.remaining for grant in grants),
    )
