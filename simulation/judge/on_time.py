"""What a window's events would have cost had each come on time, with no pack to help."""


def cost_on_time(entries, meter):
    cost = drawn = 0
    for entry in sorted(entries, key=lambda entry: (entry.term.number, entry.moment)):
        limit, rate = entry.term.plan.allowance(meter), entry.term.plan.rate(entry.event, meter)
        fits = entry.quantity if limit is None else min(entry.quantity, max(0, limit - drawn))
        drawn += fits
        cost += (entry.quantity - fits) * (rate.cents if rate else 0)
    return cost


def is_comparable(entries, meter):
    """Events with different rates draw the allowance in order of arrival, so the rule is for those with one."""
    rates = [entry.term.plan.rate(entry.event, meter) for entry in entries]
    return all(rates) and len({rate.name for rate in rates}) == 1
