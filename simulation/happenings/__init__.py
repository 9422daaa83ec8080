"""What can happen to an account in a round. To add a kind, write a function and mark it with `happening`."""

from simulation.happenings import addons, contracts, dashboard, packs, payments, plans, replacements, reversals, usage
from simulation.happenings.choosing import HAPPENINGS, choose

__all__ = [
    "HAPPENINGS",
    "addons",
    "choose",
    "contracts",
    "dashboard",
    "packs",
    "payments",
    "plans",
    "replacements",
    "reversals",
    "usage",
]
