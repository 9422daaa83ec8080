"""What a window includes: after a prorated upgrade, and with what earlier windows have left."""

import itertools
import math
from fractions import Fraction

from simulation.judge.arithmetic import months_after, share_left
from simulation.judge.subscription import Window


class Allowances:
    """`drawn` gives the units of a meter that allowance and carried units have paid for in a window."""

    def __init__(self, contract, drawn):
        self._contract, self._tariff, self._drawn = contract, contract.tariff, drawn

    def own(self, meter, term, window):
        def in_full(each):
            return each.plan.allowance(meter, each.addons)

        is_monthly = self._tariff.meters[meter]["resets"] == "monthly"
        return self._prorated(in_full, term, window, self._tariff.smallest_unit(meter)) if is_monthly else in_full(term)

    def credit_cents(self, term, window):
        return self._prorated(lambda each: each.plan.credit_cents, term, window, 1)

    def carried(self, meter, window):
        carried, windows = 0, self._paid_windows(meter, window)
        for before, after in itertools.pairwise(windows[: windows.index(window) + 1] if windows else ()):
            last, first = self._terms_in(before)[-1], self._terms_in(after)[0]
            left = self.own(meter, last, before) + carried - self._drawn(meter, before)
            if before.end < _full_end(before):
                left = min(left, carried)
            was_in_force = self._contract.term_at(before.end - before.end.resolution).cycle is before.cycle
            is_kept = was_in_force and not first.offer.is_below(last.offer)
            carried = max(0, min(left, last.plan.most_carried(meter))) if is_kept else 0
        return carried

    def spent_later(self, meter, window):
        """What later windows have drawn of this one's remainder."""
        spent, windows = 0, self._paid_windows(meter, window)
        for later in reversed(windows[windows.index(window) + 1 :] if windows else ()):
            spent = max(0, spent + self._drawn(meter, later) - self.own(meter, self._terms_in(later)[-1], later))
        return spent

    def _prorated(self, in_full, term, window, step):
        if not (self._tariff.prorates_allowances and window.cycle.bills_overage):
            return in_full(term)
        terms = [each for each in self._terms_in(window) if each.number <= term.number]
        amount = in_full(terms[0])
        for before, after in itertools.pairwise(terms):
            share = share_left(after.start, window.start, _full_end(window))
            amount = min(in_full(after), amount + max(0, in_full(after) - in_full(before)) * share)
        return math.floor(Fraction(amount) / step) * step

    def _terms_in(self, window):
        own = [each for each in self._contract.terms if each.cycle is window.cycle and each.start < window.end]
        return own[max(0, sum(each.start <= window.start for each in own) - 1) :] or [self._last_of(window.cycle)]

    def _last_of(self, cycle):
        return next(each for each in reversed(self._contract.terms) if each.cycle is cycle)

    def _paid_windows(self, meter, window):
        """Of the window's subscription, so far. None if it is not among them, or nothing can have been carried."""
        terms = [each for each in self._contract.terms if each.cycle.subscription is window.cycle.subscription]
        if not any(each.plan.most_carried(meter) for each in terms):
            return []
        windows = []
        for cycle in dict.fromkeys(each.cycle for each in terms if each.cycle.bills_overage):
            begun = (Window(cycle, number) for number in range(cycle.window_at(self._contract.now).number + 1))
            windows += [each for each in begun if each.start < each.end]
        return windows if window in windows else []


def _full_end(window):
    return months_after(window.cycle.anchor, window.number + 1)
