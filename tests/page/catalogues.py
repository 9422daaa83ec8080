"""Two products that between them use all that the page can show."""

BRAND = {
    "product_name": "Acme <Search>",
    "logo_url": "https://static.example.com/logo.svg",
    "brand_color": "0F766E",
    "support_url": "mailto:help@example.com",
}

SEATS = """
    currency = "usd"
    currencies = ["gbp"]
    default_plan = "free"

    [meters]
    searches = { name = "Searches", resets = "monthly" }
    users = { name = "Users", resets = "monthly" }
    seats = { name = "Seats", resets = "never" }
    cost = { name = "Model cost", resets = "monthly", hidden = true }

    [plans.free]
    name = "Free"
    included = { searches = 100, users = 5, seats = 1, cost = 1 }

    [plans.solo]
    name = "Solo"
    price.monthly = { usd = "10", gbp = "8" }
    included = { searches = 1_000, users = 20, seats = 1, cost = 5 }
    trial_days = 14
    trial_card = false

    [plans.team]
    name = "Team"
    price.monthly = { usd = "50", gbp = "40" }
    price.yearly = { usd = "500", gbp = "400" }
    included = { searches = 10_000, users = 100, seats = 0, cost = 20 }
    overage.searches = { price = { usd = "2", gbp = "1.60" }, per = 1000, round = "up" }
    overage.users.tiers = [
        { up_to = 200, price = { usd = "0.50", gbp = "0.40" } },
        { price = { usd = "0.25", gbp = "0.20" } },
    ]
    usage_credit = { usd = "20", gbp = "16" }
    limits = [{ meter = "searches", most = 50, per = "5h", each = "subject" }]

    [plans.team.addons.seat]
    name = "Seat"
    price = { monthly = { usd = "12", gbp = "10" }, yearly = { usd = "120", gbp = "100" } }
    grants = { seats = 1, searches = 500 }
    least = 1
    follows = "seats"

    [plans.scale]
    name = "Scale"
    price.monthly = { usd = "100", gbp = "80" }
    included = { searches = 0, users = 100, seats = 0, cost = 50 }
    overage.searches = { price = { usd = "1", gbp = "0.80" }, per = 1000, round = "up" }
    overage.users = { usd = "0.12", gbp = "0.10" }
    addons.seat = { name = "Seat", price.monthly = { usd = "10", gbp = "8" }, grants.seats = 1, follows = "seats" }

    [plans.enterprise]
    name = "Enterprise"
    listed = false
    price.monthly = { usd = "3000", gbp = "2400" }
    included = { searches = 1_000_000, users = "unlimited", seats = "unlimited", cost = "unlimited" }
"""

WALLET = """
    currency = "usd"
    default_plan = "free"
    meters.balance = { name = "Balance", resets = "monthly", unit = "money", decimals = 6, events.call = "0.01" }
    packs.credit = { name = "Credit", price = "1", grants.balance = 1, quantity = { least = 5, most = 1000 } }
    packs.welcome = { name = "Welcome", given = "signup", grants.balance = 5, expires_after_days = 90 }
    plans.free = { name = "Pay as you go", included.balance = 0 }
    plans.pro = { name = "Pro", price.monthly = "20", included.balance = 25, rollover.balance = 50 }
"""
