"""Every model is sold side by side for June, which has 30 days, and then cancelled: its invoices are its month."""

from datetime import UTC, datetime

from tempobill.admin.catalog import apply_catalog
from tempobill.admin.replay import replay_month
from tempobill.billing.catalog.plans import Catalog
from tests.models.worked_months import CATALOGUES, MONTHS
from tests.support.account import LINKS, refusal
from tests.support.in_memory import parse


def side_by_side():
    """One catalogue, in dollars, in which each model's paid plan has the model's name."""
    models = {model: parse((CATALOGUES / f"{model}.toml").read_text()) for model in MONTHS}
    meters = {key: meter for each in models.values() for key, meter in each.meters.items()}
    assert len(meters) == sum(len(each.meters) for each in models.values())

    def among_all(key, plan):
        deal = plan.deal.model_copy(update={"included": dict.fromkeys(meters, 0) | plan.deal.included})
        return plan.model_copy(update={"key": key, "deal": deal, "further_deals": {}})

    plans = {"free": models["flat"].plans["free"]} | {key: each.plans.get("paid") for key, each in models.items()}
    merged = Catalog(
        currency="usd",
        default_plan="free",
        meters=meters,
        plans={key: among_all(key, plan) for key, plan in plans.items() if plan},
        packs={key: pack for each in models.values() for key, pack in each.packs.items()},
    )
    return Catalog.model_validate(merged.model_dump(warnings=False))


def events_of(model):
    return [typed.split("=") for typed in MONTHS[model].usage.split()]


async def pay(account, checkout):
    await account.world.control(f"/checkout/{checkout['session_id']}/pay")


async def subscribe(account, model):
    interval = "yearly" if model == "reserved" else "monthly"
    await pay(account, await account.ask_for(model, interval=interval, addons=MONTHS[model].addons))


async def use_as_listed(account, model):
    for project, (event, quantity) in enumerate(events_of(model)):
        await account.use(event, int(quantity), subject=f"project-{project}")


async def meet_the_wall(account, _):
    await account.use("agent_requests", 500)
    assert refusal(await account.try_use("agent_requests", 20)) == (429, "limit_exceeded")
    await account.use("completions", 9000)


async def buy_a_pack(account, model):
    await account.buy("premium")
    await use_as_listed(account, model)


async def load_and_top_up(account, _):
    await pay(account, await account.post("/boost/checkout", pack_type="load", quantity=20, **LINKS))
    await account.put("/auto-top-up", pack_type="load", quantity=15, below=5)
    await account.use("main.in", 2_000_000)
    await account.use("main.out", 1_000_000)
    await account.world.settle()
    await account.use("mini.out", 1_000_000)


async def see_distinct_users(account, _):
    """Some are seen twice."""
    for first in (*range(0, 30_000, 1000), 500):
        events = [{"event": "users", "subject": f"user-{number}"} for number in range(first, first + 1000)]
        await account.post("/usage/batch", events=events)


async def take_payments(account, _):
    events = [{"event": "volume", "quantity": 50}, {"event": "payments"}] * 200
    await account.post("/usage/batch", events=events)


STORIES = {
    "flat": meet_the_wall,
    "flat_with_packs": buy_a_pack,
    "prepaid": load_and_top_up,
    "distinct_users": see_distinct_users,
    "percentage": take_payments,
}
SEAT_CHANGES = [
    ("06-11", "active_members", "active_members", 1),
    ("06-16", "active_members", "active_members", -1),
    ("06-16", "prorated_members", "members", 1),
    ("06-25", "prorated_members", "members", -1),
]


async def test_each_models_month_is_invoiced_at_its_worked_total(start_world):
    world, catalog = await start_world(None), side_by_side()
    await apply_catalog(world.services, catalog, "models")
    accounts = {model: world.account(model) for model in MONTHS}
    await world.go_to("05-01")
    await subscribe(accounts["rollover"], "rollover")
    await accounts["rollover"].use("character", 70_000)

    await world.go_to("06-01")
    for model, account in accounts.items():
        if model not in ("rollover", "prepaid"):
            await subscribe(account, model)
        await STORIES.get(model, use_as_listed)(account, model)
    assert refusal(await accounts["ceiling"].try_use("tasks", 1_251)) == (429, "limit_exceeded")
    for day, model, meter, quantity in SEAT_CHANGES:
        await world.go_to(day)
        await accounts[model].use(meter, quantity)
    await world.go_to("06-30")
    for model in accounts.keys() - {"prepaid"}:
        await accounts[model].cancel()
    await world.go_to("07-02")

    invoices = {model: await account.invoice_totals() for model, account in accounts.items()}
    assert invoices["rollover"].pop(0) == 2_200
    # The year's fee is shared between its months.
    invoices["reserved"][0] /= 12
    assert {model: sum(totals) for model, totals in invoices.items()} == {k: m.cents for k, m in MONTHS.items()}
    assert (await accounts["prepaid"].get("/credits", meter="balance"))["total_remaining"] == 15.5
    assert (await accounts["flat_with_packs"].get("/credits", meter="premium_messages"))["total_remaining"] == 50

    replayed = await replay_month(world.services, catalog, datetime(2027, 6, 1, tzinfo=UTC))
    assert (replayed.accounts_changed, replayed.accounts_at_a_wall, replayed.accounts_estimated) == (0, 0, 0)
    revenue = {each.plan: each.before_cents for each in replayed.plans}
    assert revenue == {"free" if model == "prepaid" else model: month.cents for model, month in MONTHS.items()}
