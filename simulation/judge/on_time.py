"""What a window's events would have cost had each come on time, with no pack to help."""


def cost_on_time(entries, meter):
    cost = drawn = 0
    for entry in sorted(entries, key=lambda entry: (entry.term.number, entry.moment)):
        limit, rate = entry.term.plan.allowance(meter), entry.term.plan.rate(entry.event, meter)
        fits = entry.units if limit is None else min(entry.units, max(0, limit - drawn))
        drawn += fits
        cost += (entry.units - fits) * (rate.unit_cents() if rate else 0)
    return cost


def is_comparable(entries, meter, tariff):
    """The rule is for a plain allowance and one flat rate. Events with different rates draw in order of arrival."""
    rates = [entry.term.plan.rate(entry.event, meter) for entry in entries]
    is_plain = not (tariff.prorates_allowances or any(entry.term.plan.most_carried(meter) for entry in entries))
    return is_plain and all(rate and rate.is_flat for rate in rates) and len({rate.name for rate in rates}) == 1
