"""Voids an event. The window is rated again with no lock held; only what has come since is rated under it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from tempobill.api import answers
from tempobill.api.idempotency import Change
from tempobill.api.support_bodies import VoidBody
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.money import ZERO, plain
from tempobill.billing.problems import DependencyTimeout, InvalidRequest, NotFound
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.seats import SeatChange
from tempobill.billing.trail.event_types import Happening
from tempobill.billing.usage.closing import Position
from tempobill.billing.usage.overage import Overage, OverageKey
from tempobill.billing.usage.rating import Counter
from tempobill.billing.usage.voiding import Correction, Group, Part, Recorded, Rerating
from tempobill.billing.windows import EPOCH, FOREVER
from tempobill.store import operations
from tempobill.store.database import Connection
from tempobill.store.subscriptions import accounts, inbox, seat_changes
from tempobill.store.trail import events
from tempobill.store.trips import in_one_trip
from tempobill.store.usage import packs, voids
from tempobill.store.usage.meter_readings import load_books
from tempobill.store.usage.unbilled import load_position

# Covers transactions that were under way, and any skew between the processes' clocks.
_OVERLAP = timedelta(minutes=1)


class _Window:
    """The rows that a void rates again."""

    def __init__(self, rerating: Rerating, within: dict[str, object], began: datetime) -> None:
        self.rerating, self._within, self._since = rerating, within, began - _OVERLAP
        self._recent: set[str] = set()

    async def read(self, connection: Connection) -> None:
        async for row in voids.in_order(connection, self._within, EPOCH):
            if row.id.startswith("sum_"):
                raise NotFound("Retention has summarised part of this event's window, so it cannot be rated again.")
            self.rerating.take(row)
            if row.recorded_at >= self._since:
                self._recent.add(row.id)

    async def catch_up(self, connection: Connection) -> None:
        for row in [row async for row in voids.in_order(connection, self._within, self._since)]:
            if row.id not in self._recent:
                if row.voids:
                    raise DependencyTimeout("Another event of this window has just been voided. Try again.")
                self.rerating.take(row)


async def void(change: Change, body: VoidBody) -> answers.Voided:
    services = change.services
    account, book = await change.load()
    async with services.database.snapshot() as connection:
        if (event := await voids.event_with_key(connection, account.id, body.idempotency_key)) is None:
            raise NotFound(f"The account has no event with the idempotency key {body.idempotency_key!r}.")
        window = await _open_window(connection, event, account, book, services.clock())
        if window:
            await window.read(connection)

    async with services.database.transaction() as connection:
        account, now = await accounts.lock(connection, account.id), services.clock()
        position = await load_position(connection, account, book, now)
        if await voids.is_voided(connection, account.id, event):
            return _answer(event, position, [], is_repeat=True)
        corrections = [_correction(event, {part: -units for part, units in event.figures.items()})]
        seats: list[SeatChange] = []
        if window:
            await window.catch_up(connection)
            corrections = list(window.rerating.corrections()) or [_correction(event, {})]
        elif event.counter:
            corrections, seats = await _give_back(connection, event, account, book, now)
        lines = _changed_lines(corrections, position, window.rerating.books.overage if window else {})
        answer = _answer(event, position, lines)
        if not body.dry_run:
            await voids.append(connection, event, corrections, lines, now)
            await in_one_trip(connection, *seat_changes.adding(account.id, seats))
            if lines:
                await inbox.add_own(connection, account.id, "usage.voided")
            data = answer.model_dump(exclude={"request_id", "already_voided"}) | {"reason": body.reason}
            actor = (await operations.get(connection, change.operation_id)).actor
            await events.record(connection, account.id, [Happening("usage.voided", data, event.id)], now, actor)
    return answer


async def _open_window(
    connection: Connection, event: Recorded, account: Account, book: PriceBook, now: datetime
) -> _Window | None:
    """None for an event that no other's rating hangs on: a free one, or a seat."""
    if event.counter is None:
        return None
    meter, timeline = book.catalog.meter_named(event.counter.meter), account.timeline
    if meter.resets == "never" and meter.counts == "sum":
        return None
    window, meters = FOREVER, {meter.key}
    if meter.resets != "never":
        start, end = timeline.month_around(event.occurred_at, event.counter.series)
        window = FOREVER._replace(series=event.counter.series, start=start, end=end)
    # Included spend that the event drew goes to other meters' events.
    if any(book.deal_of(term).usage_credit for term in timeline.terms_in(window)) and window is not FOREVER:
        meters |= {key for key, other in book.catalog.meters.items() if other.resets != "never"}
    within = voids.scope(account.id, meters, window)
    drawn = await voids.pack_draws(connection, within)
    grants = [replace(g, used=g.used - drawn.get(g.id, ZERO)) for g in await packs.of_account(connection, account.id)]
    voided = {event.event.idempotency_key or "", *await voids.voided_keys(connection, within)}
    rerating = Rerating(account, book, voided, grants)
    rerating.books.counters |= await voids.opening_counters(connection, within)
    return _Window(rerating, within, now)


async def _give_back(
    connection: Connection, event: Recorded, account: Account, book: PriceBook, now: datetime
) -> tuple[list[Correction], list[SeatChange]]:
    """Seats are not rated again: as many are released or taken now, and billed as that is."""
    assert event.counter
    books = await load_books(connection, account, book, now, unlimited=False)
    counter = books.counters.get(event.counter) or Counter()
    if (held := counter.used - event.units) < 0:
        raise InvalidRequest.at("idempotency_key", f"took {plain(event.units)}, but some have since been released")
    allowed = min(held, max(ZERO, counter.from_allowance - event.figures["from_allowance"])) - counter.from_allowance
    is_followed = book.deal_of(account.timeline.term_at(now)).addon_following(event.counter.meter) is not None
    seat = SeatChange(meter=event.counter.meter, at=now, held=held, is_release=event.units > 0)
    correction = _correction(event, {"from_allowance": allowed, "uncharged": -event.units - allowed})
    return [correction], [seat] if is_followed else []


def _correction(event: Recorded, figures: dict[Part, Decimal]) -> Correction:
    moment, sent = event.occurred_at, event.event
    return Correction(
        Group(event.counter, sent.event, moment.date(), moment, sent.subject, sent.project_id), moment, figures
    )


def _changed_lines(
    corrections: Sequence[Correction], position: Position, rerated: dict[OverageKey, Overage]
) -> list[Overage]:
    added: dict[OverageKey, Decimal] = defaultdict(Decimal)
    for correction in corrections:
        for part, units in correction.figures.items():
            if isinstance(part, OverageKey):
                added[part] += units
    stored = {line.key: line for line in position.overage}
    return [
        replace(stored[key], units=stored[key].units + units) if key in stored else rerated[key]
        for key, units in added.items()
        if units
    ]


def _answer(event: Recorded, position: Position, lines: list[Overage], *, is_repeat: bool = False) -> answers.Voided:
    before = {line.key: line for line in position.overage}
    less = sum((before[line.key].owed_cents if line.key in before else 0) - line.owed_cents for line in lines)
    overbilled = sum(position.billed[line.label] - line.owed_cents for line in lines)
    return answers.Voided(
        event_id=event.id,
        idempotency_key=event.event.idempotency_key or event.id,
        event=event.event.event,
        quantity=event.event.quantity,
        currency=position.currency,
        amount_cents=less,
        credit_note_cents=max(0, min(less, overbilled)),
        already_voided=is_repeat,
    )
