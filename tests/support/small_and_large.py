"""Two plans with figures that are easy to check by hand."""

CATALOG = """
currency = "usd"
default_plan = "free"
{top}

[meters.units]
resets = "monthly"

[plans.free]
included = {{ units = 5 }}

[plans.small]
price = {{ monthly = "{small}", yearly = "180" }}
included = {{ units = 50 }}
overage = {{ units = "0.11" }}
{trial}

[plans.large]
price = {{ monthly = "48", yearly = "480" }}
included = {{ units = 400 }}
overage = {{ units = "0.025" }}
{trial}

[packs.hundred]
price = "5"
grants = {{ units = 100 }}
"""


def catalog(top="", small="18", trial=""):
    return CATALOG.format(top=top, small=small, trial=trial)
