"""One account's allowances, packs and overage."""

from collections import Counter, defaultdict
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from simulation.judge import on_time
from simulation.judge.arithmetic import nearest
from simulation.judge.contract import Term
from simulation.judge.packs import draw_from

UNPAID_INVOICE = "limit_exceeded for unpaid_invoice"


class Entry(NamedTuple):
    event: str
    quantity: Fraction
    moment: datetime
    term: Term
    from_allowance: Fraction
    cost: Fraction


class Balances:
    def __init__(self, contract):
        self.contract, self.tariff = contract, contract.tariff
        self.packs = {}
        self.spend_cap = None
        self.has_own_key = False
        self.is_overdue = False
        self.held = Counter()
        # By window, the units at each plan and rate.
        self.overage = defaultdict(Counter)
        self._entries = defaultdict(list)

    def overage_cents(self):
        """Before discounts and tax."""
        return sum(map(_cents, self.overage.values()))

    def allowance_left(self, meter, moment):
        term = self.contract.term_at(moment)
        if self.tariff.meters[meter]["resets"] == "never":
            return _left(term.plan.allowance(meter), self.held[meter])
        stretch = self._stretch(meter, term, moment)
        # An event in the very second of a change belongs to the new plan, even if it was sent just before.
        changes = [each.start for each in self._later_terms(term, stretch)]
        drawn = sum(
            entry.from_allowance for entry in self._entries[stretch] if not changes or entry.moment < changes[0]
        )
        return _left(term.plan.allowance(meter), drawn)

    def use(self, event, quantity, moment, *, enforce=True):
        """The refusal, or the units drawn from allowance, packs and overage. A seat's are not told apart."""
        meter = self.tariff.meter_of[event]
        if self.tariff.meters[meter]["resets"] == "never":
            return self._hold(meter, quantity, moment, enforce)
        if self.has_own_key and self.tariff.meters[meter].get("byok_exempt"):
            return 0, 0, 0
        term = self.contract.term_at(moment)
        stretch = self._stretch(meter, term, moment)
        entries = self._entries[stretch]
        last = [term, *self._later_terms(term, stretch)][-1]

        fitted_on_time = _at_most(quantity, self.allowance_left(meter, moment))
        room = _left(last.plan.allowance(meter), sum(entry.from_allowance for entry in entries))
        from_allowance = _at_most(fitted_on_time, room)

        # An event that later ones have crowded out of the allowance pays the cheaper of the plans' rates.
        plans = (term.plan, last.plan) if fitted_on_time > from_allowance else (term.plan,)
        rate = _cheapest(event, meter, *plans)
        packs = self._packs_for(meter, moment, entries if rate and term.cycle.bills_overage else ())
        from_packs = min(quantity - from_allowance, sum(pack.left[meter] for pack in packs))
        overage = quantity - from_allowance - from_packs
        charges = Counter({rate: overage} if overage else ())
        window = term.cycle.window_at(moment)
        if charges and (refusal := self._refusal(window, charges)):
            if enforce:
                return refusal
            overage, charges = 0, Counter()
        if charges:
            self.overage[window] += charges
        draw_from(packs, meter, from_packs)
        cost = sum(units * rate.cents for (_, rate), units in charges.items())
        entries.append(Entry(event, quantity, moment, term, from_allowance, cost))
        self.contract.seen["late events before a change of plan"] += last.plan is not term.plan
        return from_allowance, from_packs, overage

    def costs_beside_on_time(self):
        """For each window with a late event: what it cost, and the most that it may."""
        return [
            (sum(entry.cost for entry in entries), on_time.cost_on_time(entries, meter))
            for (meter, *_), entries in self._entries.items()
            if entries != sorted(entries, key=lambda entry: entry.moment) and on_time.is_comparable(entries, meter)
        ]

    def _hold(self, meter, quantity, moment, enforce):
        if enforce and _at_most(quantity, self.allowance_left(meter, moment)) < quantity:
            return "limit_exceeded"
        self.held[meter] += quantity
        return "held"

    def _packs_for(self, meter, moment, entries):
        """In place of overage, a pack bought later stands in for allowance that has been drawn since."""
        last_draw = max([moment, *(entry.moment for entry in entries if entry.from_allowance)])
        usable = (pack for pack in self.packs.values() if pack.left.get(meter) and not pack.has_expired(moment))
        return [pack for pack in usable if pack.granted_at <= last_draw]

    def _refusal(self, window, charges):
        if not window.cycle.bills_overage or None in charges:
            return "limit_exceeded"
        if self.is_overdue:
            return UNPAID_INVOICE
        if self.spend_cap is not None and _cents(self.overage.get(window, Counter()) + charges) > self.spend_cap:
            return "spend_cap_reached"
        return None

    def _later_terms(self, term, stretch):
        later = self.contract.terms[term.number + 1 :]
        return [each for each in later if self._stretch(stretch[0], each, each.start) == stretch]

    def _stretch(self, meter, term, moment):
        is_daily = self.tariff.meters[meter]["resets"] == "daily"
        return meter, term.cycle, moment.date() if is_daily else term.cycle.window_at(moment)


def _cheapest(event, meter, *plans):
    rates = [(plan, rate) for plan in plans if (rate := plan.rate(event, meter))]
    return min(rates, key=lambda each: each[1].cents, default=None)


def _left(limit, drawn):
    return None if limit is None else max(0, limit - drawn)


def _at_most(quantity, limit):
    return quantity if limit is None else min(quantity, limit)


def _cents(overage):
    return sum(nearest(units * rate.cents) for (_, rate), units in overage.items())
