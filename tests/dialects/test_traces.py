from tests.dialects.support import Caller, has, pay_at
from tests.support.account import ok, refusal


async def test_an_organisation_buys_a_year_and_meets_every_error(speaking):
    world = await speaking("traces", accounts="registered")
    acme = world.account()
    client, legacy = (Caller(world, base, world.user(acme)) for base in ("/api/v1/billing", "/api/billing"))
    member = Caller(world, "/api/billing", world.user(acme, "member"))

    unknown = await client.get()
    assert (refusal(unknown), unknown.json()["success"]) == ((404, "ORG_NOT_FOUND"), False)
    await acme.put("/account")
    await world.go_to("04-20T12:00")
    await acme.use("traces", 42)
    for caller in (client, legacy):
        has(
            ok(await caller.get()),
            success=True,
            data={
                "subscription": {
                    "plan": "sandbox",
                    "status": "inactive",
                    "currentPeriodEnd": "2027-05-01T00:00:00Z",
                    "cancelAtPeriodEnd": False,
                    "stripeCustomerId": None,
                },
                "usage": {"traces": 42, "tracesLimit": 10_000},
                "invoices": [],
            },
        )
        plans = ok(await caller.get("/plans"))
        assert plans["success"] is True
        assert [plan["price_monthly"] for plan in plans["data"]] == [None, 199, 599, 1499, None]
        assert refusal(await caller.post("/portal")) == (400, "NO_STRIPE_CUSTOMER")
        for body in ({"planId": "gold"}, {"planId": "custom"}, {"planId": ""}, {}):
            assert refusal(await caller.post("/checkout", body)) == (400, "INVALID_PLAN")
    assert refusal(await member.post("/checkout", {"planId": "scale"})) == (403, "BILLING_FORBIDDEN")
    assert refusal(await client.post("/portal", Tempobill_Dialect="native")) == (422, "invalid_request")
    assert refusal(await member.post("/cancel")) == (403, "forbidden")

    await world.control("/permissions", denied=["rak_checkout_session_write"])
    assert refusal(await client.post("/checkout", {"planId": "scale"})) == (500, "CHECKOUT_FAILED")
    await world.control("/permissions", denied=["rak_customer_portal_write"])
    await pay_at(world, ok(await legacy.post("/checkout", {"planId": "scale_annual"}))["url"])
    assert refusal(await client.post("/portal")) == (500, "PORTAL_FAILED")
    await world.control("/permissions", denied=[])
    assert ok(await client.post("/portal"))["url"].startswith(world.sandbox_url)

    await acme.cancel()
    billing = ok(await client.get())
    subscription = billing["data"]["subscription"]
    has(subscription, plan="scale", status="active", currentPeriodEnd="2028-04-20T12:00:00Z", cancelAtPeriodEnd=True)
    assert subscription["stripeCustomerId"] == billing["subscription"]["stripe_customer_id"]

    contract = world.account()
    await contract.put("/account")
    await contract.post("/assign", plan="custom")
    assert (await contract.get(""))["data"]["usage"] == {"traces": 0, "tracesLimit": None}


async def test_a_fault_of_ours_is_an_internal_error(start_world):
    world = await start_world("operations", dialect="traces", with_worker=False)
    assert refusal(await world.api.get("/plans")) == (500, "INTERNAL_ERROR")
