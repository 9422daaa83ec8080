"""The list of happenings, and the draw among them."""

from collections.abc import Callable
from typing import NamedTuple

_REST, _FAVOUR = 6, 12


class Happening(NamedTuple):
    play: Callable
    weight: float
    is_possible: Callable
    in_stripe: bool


HAPPENINGS = {}


def happening(weight, when, *, in_stripe=False):
    """One that is `in_stripe` is done by a person in Stripe's Dashboard, who meets no faults."""

    def register(play):
        HAPPENINGS[play.__name__] = Happening(play, weight, when, in_stripe)
        return play

    return register


def choose(account, favoured=(), omitted=()):
    """A happening, or None. Stripe is left alone while it holds a draft for the account."""
    weights = {None: _REST}
    for name, each in HAPPENINGS.items():
        if name not in omitted and each.is_possible(account) and not (each.in_stripe and account.has_draft):
            weights[each] = each.weight * (_FAVOUR if name in favoured else 1)
    return account.chance.choices(list(weights), list(weights.values()))[0]
