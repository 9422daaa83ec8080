import pytest

from tests.support.account import fields, refusal


class Post:
    """What happens to webhooks between the story's steps."""

    def __init__(self, world, fate):
        self.world, self.fate = world, fate

    async def begin(self):
        await self.world.control("/webhooks", mode={"repeated in reverse": "hold"}.get(self.fate, self.fate))

    async def arrives(self):
        if self.fate == "repeated in reverse":
            await self.world.control("/webhooks/release", order="reverse", repeat=2)


@pytest.mark.parametrize("webhooks", ["deliver", "repeated in reverse", "drop"])
async def test_a_subscriptions_whole_life_is_billed_to_the_cent(either_world, overage_billing, webhooks):
    world = either_world
    acme, post = world.account(), Post(world, webhooks)
    await post.begin()

    assert (await acme.use("chat", 100))["remaining"] == 0
    assert fields(await acme.use("notarize"), "allowed", "meter") == (True, None)
    assert refusal(await acme.try_use("chat")) == (429, "limit_exceeded")

    await acme.subscribe("pro")
    await post.arrives()
    if webhooks == "drop":
        await acme.post("/sync")
    assert fields(await acme.meter(), "current", "limit") == (0, 10_000)
    assert refusal(await acme.try_ask_for("pro")) == (400, "already_on_plan")

    await acme.use("chat", 10_000)
    await acme.use("case_run", 200)
    await acme.use("action_authorize", 300)
    assert (await acme.get("/usage"))["overage_cents"] == 2_100

    await world.go_to("05-01T02:00")
    await post.arrives()
    assert await acme.invoice_totals() == [29_900, 32_000]
    assert (await acme.meter())["current"] == 0
    assert (await acme.use("chat", 10_100))["overage"] == 100

    await world.go_to("05-16T12:00")
    assert (await acme.ask_for("business"))["outcome"] == "upgraded"
    await post.arrives()
    assert (await acme.meter())["remaining"] == 90_000
    assert refusal(await acme.try_ask_for("pro")) == (400, "downgrade_not_supported")

    await acme.use("chat", 90_000)
    await acme.use("case_run", 1_001)
    assert fields(await acme.cancel(), "plan", "cancel_at_period_end") == ("business", True)
    assert (await acme.get("/usage"))["overage_cents"] == 2_002

    await world.go_to("06-01T03:00")
    await post.arrives()
    assert await acme.plan() == "free"
    assert sum(await acme.invoice_totals()) == 83_902
    if overage_billing == "invoice":
        assert await acme.invoice_totals() == [29_900, 32_000, 20_000, 2_002]
    assert sum(invoice["amount_cents"] for invoice in (await acme.get("/invoices"))["items"]) == 83_902
    assert {invoice.status for invoice in await acme.stripe_invoices()} == {"paid"}
    assert (await acme.workflow.result())["plan"] == "free"
