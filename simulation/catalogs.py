"""The catalogues that are played: the examples, and one in which every rule meets every other."""

from harness.installation import BY_INVOICE, example

_MIXED = """
currency = "eur"
default_plan = "free"
overage_billing = "meter"
grace_days = 7

[meters]
units = { resets = "monthly", events = ["render"] }

[plans.free]
included = { units = 10 }

[plans.small]
price = { monthly = "18.00", yearly = "180.00" }
included = { units = 50 }
overage = { units = "0.11" }

[plans.medium]
price = { monthly = "29.99", yearly = "299.99" }
trial_days = 7
included = { units = 150 }
overage = { units = "0.07" }

[plans.large]
price = { monthly = "48.00", yearly = "480.00" }
included = { units = 400 }
overage = { units = "0.025", render = "0.04" }

[packs]
boost = { price = "5.00", grants = { units = 60 }, expires_after_months = 2 }
"""
_EXAMPLES = ("agents", "credits", "identities", "operations", "traces")
CATALOGS = {name: example(name) for name in _EXAMPLES} | {"mixed": _MIXED}


def catalog_for(name, seed):
    """Odd seeds bill overage by invoice items, and even ones as the catalogue says."""
    return CATALOGS[name].replace(*BY_INVOICE) if seed % 2 else CATALOGS[name]
