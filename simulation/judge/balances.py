"""One account's allowances, packs, holds and overage."""

import bisect
import copy
from collections import Counter, defaultdict
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from simulation.judge import on_time
from simulation.judge.allowances import Allowances
from simulation.judge.contract import Term
from simulation.judge.limits import room_under
from simulation.judge.packs import draw_from
from simulation.judge.rates import Bill

UNPAID_INVOICE, PAST_A_LIMIT = "limit_exceeded for unpaid_invoice", "limit_exceeded for limit"


class Entry(NamedTuple):
    event: str
    units: Fraction
    moment: datetime
    subject: str | None
    term: Term
    from_allowance: Fraction
    overage: Fraction
    cost: Fraction


class Hold(NamedTuple):
    event: str
    units: Fraction
    moment: datetime
    subject: str | None
    expires_at: datetime


class Balances:
    def __init__(self, contract):
        self.contract, self.tariff, self.seen = contract, contract.tariff, contract.seen
        self.packs = {}
        # Neither settled nor freed, by id. Some may have lapsed.
        self.holds = {}
        self.spend_cap = None
        self.own_limits = []
        self.has_own_key = False
        self.is_overdue = False
        # Of the meters that never reset.
        self.in_use = Counter()
        # Each window's bill.
        self.overage = {}
        self._entries = defaultdict(list)

    @property
    def allowances(self):
        return Allowances(self.contract, lambda meter, window: _drawn(self._entries[meter, window.cycle, window]))

    def overage_cents(self):
        """Before discounts and tax."""
        return sum(bill.owed for bill in self.overage.values())

    def used(self, meter, moment):
        if self.tariff.meters[meter]["resets"] == "never":
            return self.in_use[meter]
        return sum(entry.units for entry in self._entries[self._stretch(meter, self.contract.term_at(moment), moment)])

    def held(self, meter, moment):
        return sum(hold.units for hold in self._open_holds(moment) if self.tariff.meter_of[hold.event] == meter)

    def limit(self, meter, term, moment):
        window = term.cycle.window_at(moment)
        own = self.allowances.own(meter, term, window)
        return None if own is None else own + self.allowances.carried(meter, window)

    def allowance_left(self, meter, moment):
        term = self.contract.term_at(moment)
        if self.tariff.meters[meter]["resets"] == "never":
            return _left(term.plan.allowance(meter, term.addons), self.in_use[meter])
        stretch = self._stretch(meter, term, moment)
        # An event in the very second of a change belongs to the new plan, even if it was sent just before.
        changes = [each.start for each in self._later_terms(term, stretch)]
        drawn = _drawn(entry for entry in self._entries[stretch] if not changes or entry.moment < changes[0])
        return _left(self.limit(meter, term, moment), drawn)

    def units_left(self, meter, moment):
        """Of the allowance and packs together, less what is held."""
        in_packs = sum(pack.left.get(meter, 0) for pack in self.packs.values() if pack.covers(moment))
        return max(0, self.allowance_left(meter, moment) + in_packs - self.held(meter, moment))

    def use(self, event, quantity, moment, *, enforce=True, subject=None):
        """The refusal, or the units drawn from allowance, packs and overage. A seat's are not told apart."""
        meter = self.tariff.meter_of[event]
        if self.tariff.meters[meter]["resets"] == "never":
            return self._take(meter, quantity, moment, enforce)
        if self.has_own_key and self.tariff.meters[meter].get("byok_exempt"):
            return 0, 0, 0
        units = self._units(event, quantity, moment, subject)
        within = _at_most(units, self._room_under_limits(meter, moment, subject, enforce))
        if enforce and within < units:
            return PAST_A_LIMIT
        if enforce and (holds := self._open_holds(self.contract.now)):
            draft = self.draft()
            for hold in holds:
                draft._draw(hold.event, hold.units, hold.units, hold.moment, hold.subject, enforce=False)
            if isinstance(refusal := draft._draw(event, units, units, moment, subject, enforce=True), str):
                self.seen["refusals with units on hold"] += 1
                return refusal
        return self._draw(event, units, within, moment, subject, enforce=enforce)

    def draft(self):
        """A copy to try events on."""
        draft = copy.copy(self)
        draft.packs = {pack_id: copy.copy(pack) for pack_id, pack in self.packs.items()}
        draft._entries = defaultdict(list, {stretch: list(entries) for stretch, entries in self._entries.items()})
        draft.overage, draft.in_use, draft.seen = dict(self.overage), self.in_use.copy(), Counter()
        return draft

    def costs_beside_on_time(self):
        """For each window with a late event: what it cost, and the most that it may."""
        return [
            (sum(entry.cost for entry in entries), on_time.cost_on_time(entries, meter))
            for (meter, *_), entries in self._entries.items()
            if entries != sorted(entries, key=lambda entry: entry.moment)
            and on_time.is_comparable(entries, meter, self.tariff)
        ]

    def _units(self, event, quantity, moment, subject):
        meter, units = self.tariff.meter_of[event], self.tariff.units(event, quantity)
        if "counts" not in self.tariff.meters[meter]:
            return units
        entries = self._entries[self._stretch(meter, self.contract.term_at(moment), moment)]
        return max(0, units - sum(entry.units for entry in entries if entry.subject == subject))

    def _room_under_limits(self, meter, moment, subject, enforce):
        """An event answers to today's plan, in the period of its own timestamp."""
        contract = self.contract
        limits = [*contract.term_at(contract.now).plan.table.get("limits", ()), *self.own_limits]
        uses = [entry for (key, *_), entries in self._entries.items() if key == meter for entry in entries]
        uses += [
            hold for hold in self._open_holds(contract.now) if enforce and self.tariff.meter_of[hold.event] == meter
        ]
        month = contract.month_around(moment)
        rooms = (room_under(limit, subject, moment, month, uses) for limit in limits if limit["meter"] == meter)
        return min((max(0, room) for room in rooms if room is not None), default=None)

    def _draw(self, event, units, within, moment, subject, *, enforce):
        """Only the units that are `within` the limits are paid for."""
        meter, term = self.tariff.meter_of[event], self.contract.term_at(moment)
        stretch, window = self._stretch(meter, term, moment), term.cycle.window_at(moment)
        entries, terms = self._entries[stretch], [term, *self._later_terms(term, stretch)]

        fitted_on_time = _at_most(within, self.allowance_left(meter, moment))
        gone = _drawn(entries) + self.allowances.spent_later(meter, window)
        from_allowance = max(_at_most(fitted_on_time, _left(self.limit(meter, each, moment), gone)) for each in terms)

        # An event that later ones have crowded out of the allowance pays the cheapest of the plans' rates.
        count = _drawn(entries) + from_allowance + sum(entry.overage for entry in entries)
        rated = [
            each for each in (terms if fitted_on_time > from_allowance else [term]) if each.plan.rate(event, meter)
        ]
        payer = min(rated, key=lambda each: each.plan.rate(event, meter).unit_cents(count), default=None)
        bills_overage = payer and term.cycle.bills_overage
        packs = self._packs_for(meter, moment, entries if bills_overage else ())
        from_packs = min(within - from_allowance, sum(pack.left[meter] for pack in packs))

        overage, cost = 0, 0
        if rest := within - from_allowance - from_packs:
            refusal = "limit_exceeded" if not bills_overage else UNPAID_INVOICE if self.is_overdue else None
            if not refusal:
                overage, bill = self._under_cap(event, rest, count, payer, window)
            if enforce and overage < rest:
                return refusal or "spend_cap_reached"
            if overage:
                self.overage[window], cost = bill, overage * payer.plan.rate(event, meter).unit_cents(count)
        draw_from(packs, meter, from_packs)
        entries.append(Entry(event, units, moment, subject, term, from_allowance, overage, cost))
        self.seen["late events before a change of plan"] += terms[-1].plan is not term.plan
        is_carried = self.allowances.carried(meter, window) and _drawn(entries) > self.allowances.own(
            meter, term, window
        )
        self.seen["events that drew carried units"] += bool(from_allowance and is_carried)
        self.seen["events with overage"] += bool(overage)
        return from_allowance, from_packs, overage

    def _under_cap(self, event, units, count, term, window):
        """The most of the units that the spend cap lets through, and the window's bill with them."""
        meter, before = self.tariff.meter_of[event], self.overage.get(window, Bill())
        rate, step = term.plan.rate(event, meter), self.tariff.smallest_unit(meter)
        credit = self._credit_left(term, window, before) if term.plan.has_credit_for(meter) else 0
        paid_for = sum(before.paid_for(term.plan, rate).values())

        def passes_cap(steps):
            owed = before.plus(term.plan, rate, steps * step, count, credit).owed
            is_free = steps * step <= paid_for or (credit and owed == before.owed)
            return owed > self.spend_cap and not is_free

        if self.spend_cap is not None:
            units = step * bisect.bisect_left(range(1, int(units / step) + 1), True, key=passes_cap)
        return units, before.plus(term.plan, rate, units, count, credit)

    def _credit_left(self, term, window, bill):
        """A late event may draw what its own plan has left, as far as the window's plans together have."""
        later = [each for each in self.contract.terms[term.number :] if each.cycle is term.cycle]
        own, *others = (
            self.allowances.credit_cents(each, window) for each in later if each is term or each.start < window.end
        )
        return max(0, min(own - bill.credits[term.plan], max([own, *others]) - bill.credits.total()))

    def _take(self, meter, quantity, moment, enforce):
        room, plan = self.allowance_left(meter, moment), self.contract.term_at(moment).plan
        if (addon := plan.addon_following(meter)) and not self.is_overdue:
            room = _left(plan.allowance(meter, {addon: plan.addons[addon]["most"]}), self.in_use[meter])
        if enforce and _at_most(quantity, room) < quantity:
            return UNPAID_INVOICE if addon and self.is_overdue else "limit_exceeded"
        self.in_use[meter] += quantity
        return "held"

    def _open_holds(self, moment):
        return [hold for hold in self.holds.values() if moment < hold.expires_at]

    def _packs_for(self, meter, moment, entries):
        """In place of overage, a pack bought later stands in for allowance that has been drawn since."""
        last_draw = max([moment, *(entry.moment for entry in entries if entry.from_allowance)])
        usable = (pack for pack in self.packs.values() if pack.left.get(meter) and not pack.has_expired(moment))
        return [pack for pack in usable if pack.has_begun(last_draw)]

    def _later_terms(self, term, stretch):
        later = self.contract.terms[term.number + 1 :]
        return [each for each in later if self._stretch(stretch[0], each, each.start) == stretch]

    def _stretch(self, meter, term, moment):
        is_daily = self.tariff.meters[meter]["resets"] == "daily"
        return meter, term.cycle, moment.date() if is_daily else term.cycle.window_at(moment)


def _drawn(entries):
    return sum(entry.from_allowance for entry in entries)


def _left(limit, drawn):
    return None if limit is None else max(0, limit - drawn)


def _at_most(quantity, limit):
    return quantity if limit is None else min(quantity, limit)
