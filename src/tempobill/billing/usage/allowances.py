"""What a window's allowance comes to, after a prorated upgrade and with what earlier windows left unused."""

from collections.abc import Callable
from datetime import datetime
from decimal import ROUND_FLOOR, Decimal
from typing import NamedTuple

from tempobill.billing.catalog.plans import Meter
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.money import EXACT, ZERO
from tempobill.billing.subscriptions.arranging import is_downgrade
from tempobill.billing.subscriptions.terms import Term, Timeline
from tempobill.billing.windows import Window


class Rollover(NamedTuple):
    carried: Decimal = ZERO
    # What later windows have already drawn of this one's remainder, and a late event therefore cannot.
    spoken_for: Decimal = ZERO


def allowance(book: PriceBook, timeline: Timeline, term: Term, window: Window, meter: Meter) -> Decimal | None:
    if meter.resets != "monthly" or book.catalog.upgrade_allowance == "full":
        return book.limit(term, meter.key)
    return _prorated(timeline, term, window, lambda each: book.limit(each, meter.key), meter.smallest_unit)


def credit_cents(book: PriceBook, timeline: Timeline, term: Term, window: Window) -> int:
    def in_full(each: Term) -> Decimal:
        credit = book.deal_of(each).usage_credit
        return Decimal(credit.cents if credit else 0)

    if book.catalog.upgrade_allowance == "full":
        return int(in_full(term))
    return int(_prorated(timeline, term, window, in_full, Decimal(1)) or 0)


def _prorated(
    timeline: Timeline, term: Term, window: Window, in_full: Callable[[Term], Decimal | None], step: Decimal
) -> Decimal | None:
    """Each rise counts for the share of the window that was left."""
    terms = [each for each in timeline.terms_in(window) if each.starts_at <= term.starts_at]
    if not term.subscription_id or term.trial or not terms:
        return in_full(term)
    # A window that a cancellation or a change of interval cuts short was still sold as a month.
    end = timeline.month_around(window.start, window.series)[1]
    amount = before = in_full(terms[0])
    for each in terms[1:]:
        full = in_full(each)
        if full is None or amount is None or before is None:
            amount = full
        else:
            share = EXACT.divide(_seconds(each.starts_at, end), _seconds(window.start, end))
            amount = min(full, amount + EXACT.multiply(max(ZERO, full - before), share))
        before = full
    return amount and amount.quantize(Decimal("1e-30"), context=EXACT).quantize(step, ROUND_FLOOR, EXACT)


def _seconds(start: datetime, end: datetime) -> Decimal:
    return Decimal(int((end - start).total_seconds()))


def has_rollover(book: PriceBook, timeline: Timeline, term: Term, meter: str) -> bool:
    """An upgrade keeps what was carried, even to a plan that carries nothing further."""
    if meter not in book.meters_that_roll_over:
        return False
    own = (each for each in timeline.terms if each.plan and each.subscription_id == term.subscription_id)
    return any(meter in book.deal_of(each).rollover for each in own)


def rollover(
    book: PriceBook,
    timeline: Timeline,
    term: Term,
    window: Window,
    meter: Meter,
    drawn_in: Callable[[Window], Decimal],
    now: datetime,
) -> Rollover:
    """It is worked out from the counters and never stored, so it is there on the instant, whatever comes late."""
    windows = list(timeline.windows_of(term, max(now, window.start)))
    at = next((index for index, each in enumerate(windows) if each[:2] == window[:2]), None)
    if at is None:
        return Rollover()
    last_terms = [timeline.term_at(min(max(now, each.start), each.end - each.end.resolution)) for each in windows]

    carried, previous = ZERO, None
    for index, each in enumerate(windows[: at + 1]):
        last = term if index == at else last_terms[index]
        for following in (later for later in timeline.terms_in(each) if later.starts_at <= last.starts_at):
            carried, previous = ZERO if previous and _loses_it(previous, following, book) else carried, following
        if index < at:
            own = allowance(book, timeline, last, each, meter) or ZERO
            left = own + carried - drawn_in(each)
            # The rest of a month that was cut short has been credited, so only what came into it goes on.
            is_whole = each.end == timeline.month_around(each.start, each.series)[1]
            most = book.deal_of(last).rollover.get(meter.key, ZERO) if last.series == each.series else ZERO
            carried = max(ZERO, min(most, left if is_whole else min(left, carried)))

    spoken_for = ZERO
    for index in range(len(windows) - 1, at, -1):
        # Not the default plan, to which the window may have lapsed.
        paid = [each for each in timeline.terms_in(windows[index]) if each.starts_at <= now][-1]
        own_later = allowance(book, timeline, paid, windows[index], meter)
        spoken_for = ZERO if own_later is None else max(ZERO, drawn_in(windows[index]) + spoken_for - own_later)
    return Rollover(carried, spoken_for)


def _loses_it(before: Term, after: Term, book: PriceBook) -> bool:
    was, becomes = before.offer, after.offer
    if was is None or becomes is None or not {was.plan, becomes.plan} <= book.catalog.plans.keys():
        return before.plan != after.plan
    return is_downgrade(was, becomes, book)
