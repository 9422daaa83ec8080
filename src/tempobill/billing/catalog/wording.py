"""Prices in words."""

from decimal import Decimal

from tempobill.billing.catalog.rates import Rate
from tempobill.billing.money import plain, to_major


def describe_block(per: Decimal, *, rounds_up: bool) -> str:
    """What follows a price, if it is not for one unit."""
    return f" per started {plain(per)}" if rounds_up else "" if per == 1 else f" per {plain(per)}"


def describe_rate(rate: Rate, currency: str) -> str:
    tiers = (
        plain(to_major(tier.cents, currency)) + (f" up to {plain(tier.up_to)}" if tier.up_to else "")
        for tier in rate.tiers
    )
    return " then ".join(tiers) + describe_block(rate.per, rounds_up=rate.rounds_up)
