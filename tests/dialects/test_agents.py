import json

from tests.api.support import bearer
from tests.dialects.support import Caller, has, pay_at
from tests.support.account import ok, refusal


def cookie_of(world, account, role="admin"):
    return {"Cookie": "session=" + world.user(account, role)["Authorization"].removeprefix("Bearer ")}


async def test_a_browser_subscribes_and_a_backend_deploys(speaking):
    world = await speaking("agents")
    acme = world.account()
    cookie = cookie_of(world, acme)
    browser = Caller(world, "/api/billing", cookie)

    async def act(action, **body):
        return await browser.post(body={"action": action, **body}, Origin="https://app.example.com")

    billing = ok(await browser.get())
    has(billing, currentPlan="none", subscriptionStatus="inactive", byokEnabled=False)
    assert list(billing["plans"]) == ["solo", "collective", "label", "network"]
    has(billing["plans"]["label"], name="Label", price=149, agents=10, features=["Channels: all", "White label email"])
    assert billing["plans"]["network"]["agents"] == -1

    link = await Caller(world, "/api/stripe/checkout", cookie).get(plan="gold")
    assert (link.status_code, link.headers["Location"]) == (303, "https://app.example.com/pricing?error=invalid_plan")
    link = await Caller(world, "/api/stripe/checkout", cookie).get(plan="solo")
    assert link.headers["Location"].startswith(world.sandbox_url)

    await pay_at(world, ok(await act("create-checkout", plan="starter"))["url"])
    await acme.use("units", 50)
    has(ok(await act("get-usage")), dailyUnits=600, used=50, remaining=550, resetsAt="midnight UTC")
    credits = ok(await act("buy-credits", pack=200))
    has(credits, success=True, credits=15, price="£15")
    await pay_at(world, credits["url"])
    assert (await acme.get("/credits"))["bonus_credits"] == 15

    enabled = ok(await act("enable-byok", apiKey="their-own-key", provider="openrouter"))
    has(enabled, success=True, message="Your own openrouter key is now in use.")
    billing = ok(await browser.get())
    has(billing, currentPlan="solo", subscriptionStatus="active", byokEnabled=True)
    has(billing["usage"], dailyUnits=600, used=50, remaining=550)
    has(ok(await act("disable-byok")), success=True, message="Your own key is no longer in use.")
    assert not ok(await browser.get())["byokEnabled"]

    for answer, code in (
        (await act("dance"), "invalid_request"),
        (await browser.post(body={}), "invalid_request"),
        (await act("create-checkout"), "invalid_request"),
        (await act("create-checkout", plan="gold"), "invalid_plan"),
        (await act("enable-byok", provider="openrouter"), "invalid_request"),
        (await act("buy-credits", pack="7"), "invalid_pack"),
    ):
        assert refusal(answer) == (400, code)

    await check_who_may_post(world, acme)
    await check_deploying(world, acme)


async def check_who_may_post(world, acme):
    async def status(action="disable-byok", role="admin", content_type="application/json", **headers):
        headers = {name.replace("_", "-"): value for name, value in headers.items()} | {"Content-Type": content_type}
        body = json.dumps({"action": action})
        return (
            await world.web.post("/api/billing", content=body, headers=cookie_of(world, acme, role) | headers)
        ).status_code

    assert await status() == 200
    assert await status(Origin=world.url) == 200
    assert await status(Sec_Fetch_Site="same-origin", content_type="text/plain") == 200
    assert await status("get-usage", "member") == 200
    assert await status(role="member") == 403
    assert await status(Origin="https://other.example.org") == 403
    assert await status(Origin="https://app.example.com.example.org") == 403
    assert await status(Origin="null") == 403
    assert await status(Sec_Fetch_Site="cross-site") == 403
    assert await status(content_type="text/plain") == 403
    assert (await world.web.get("/api/billing")).status_code == 401
    assert (await world.web.post("/api/billing/cancel", headers=cookie_of(world, acme))).status_code == 401


async def check_deploying(world, subscriber):
    backend, other = Caller(world, "/api/subscriptions/deploy", bearer(world.identity.api_key)), world.account()
    deployed = ok(await backend.post(body={"tier": "label", "customerId": other.id, "subscriptionId": "theirs-1"}))
    has(deployed, success=True, customerId=other.id, subscriptionId="theirs-1", tier="label")
    assert deployed["resources"] == {"memory": "8g", "cpus": "4"}
    assert await other.plan() == "label"

    subscription = await subscriber.get("/subscription")
    customer_id = subscription["stripe_customer_id"]
    for field in ("customerId", "stripeCustomerId"):
        deployed = ok(await backend.post(body={"tier": "solo", field: customer_id}))
        has(deployed, customerId=customer_id, subscriptionId=subscription["id"], account_id=subscriber.id)

    for body, expected in (
        ({"tier": "gold", "customerId": other.id}, (400, "invalid_plan")),
        ({"tier": "solo"}, (400, "invalid_request")),
        ({"customerId": other.id}, (400, "invalid_request")),
        ({"tier": "solo", "customerId": other.id, "stripeCustomerId": customer_id}, (400, "missing_account")),
        ({"tier": "solo", "stripeCustomerId": "cus_unknown"}, (404, "account_not_found")),
    ):
        assert refusal(await backend.post(body=body)) == expected
    user = Caller(world, "/api/subscriptions/deploy", world.user(other))
    assert refusal(await user.post(body={"tier": "network", "customerId": other.id})) == (403, "forbidden")
