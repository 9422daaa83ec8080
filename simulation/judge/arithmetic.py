"""Months, rounding and proration."""

import calendar
from datetime import timedelta
from fractions import Fraction

HOUR, DAY = timedelta(hours=1), timedelta(days=1)
MONTHS = {"monthly": 1, "yearly": 12}


def months_after(start, count):
    year, month = divmod(start.year * 12 + start.month - 1 + count, 12)
    return start.replace(year=year, month=month + 1, day=min(start.day, calendar.monthrange(year, month + 1)[1]))


def whole_months(start, moment):
    count = (moment.year - start.year) * 12 + moment.month - start.month
    return count - (months_after(start, count) > moment)


def nearest(amount):
    """Halves go away from zero."""
    return -nearest(-amount) if amount < 0 else (2 * amount + 1) // 2


def share_left(now, start, end):
    return Fraction(int((end - now).total_seconds()), int((end - start).total_seconds()))


def prorate(share, gross, discount=0):
    """One line, as recorded from Stripe: the price and a whole period's discount are rounded apart."""
    return nearest(share * gross) - nearest(share * discount)
