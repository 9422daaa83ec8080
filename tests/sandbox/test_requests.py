import asyncio

import pytest
import stripe

from tests.sandbox.harness import at

ONCE = {"idempotency_key": "once"}


async def customers(world, **params):
    return [each.name async for each in (await world.v1.customers.list_async(params)).auto_paging_iter()]


@pytest.mark.parametrize(
    ("route", "form", "code", "param"),
    [
        ("checkout/sessions", {"payment_method_types[0]": "card"}, "parameter_unknown", "payment_method_types"),
        ("subscriptions/sub_1", {"billing_cycle_anchor": "now"}, None, "billing_cycle_anchor"),
        ("subscriptions/sub_1", {"proration_behavior": "later"}, None, "proration_behavior"),
        ("subscriptions", {"billing_mode[type]": "classic"}, "sandbox_not_modelled", "billing_mode[type]"),
        ("subscriptions", {"items[0][plan]": "plan_1"}, "sandbox_not_modelled", "items[0][plan]"),
        ("customers", {"test_clock": "clock_1"}, "sandbox_not_modelled", "test_clock"),
        ("customers", {"api_key": "sk_test_1"}, "parameter_unknown", "api_key"),
        ("customers", {"metadata[note]": "x" * 501}, None, "metadata"),
        ("customers", {"expand[]": "name"}, None, "expand"),
        ("invoiceitems", {"amount": "1.5"}, None, "amount"),
        ("invoiceitems", {"customer": "cus_1", "amount": "1"}, "resource_missing", "customer"),
        ("products", {}, "parameter_missing", "name"),
    ],
)
async def test_a_bad_parameter_is_refused_by_name_and_changes_nothing(world, route, form, code, param):
    response = await world.request("POST", f"/v1/{route}", data=form)
    error = response.json()["error"]
    assert (response.status_code, error.get("code"), error["param"]) == (400, code, param)
    assert (await world.v1.events.list_async()).data == []


async def test_other_endpoints_and_other_keys_are_refused(world):
    with pytest.raises(stripe.InvalidRequestError, match="does not model GET /v1/payouts"):
        await world.v1.payouts.list_async()
    for path in ("/v1/customers", "/sandbox/clock"):
        assert (await world.request("GET", path, headers={"Authorization": "Bearer other"})).status_code == 401


async def test_lists_page_both_ways_and_filter_by_creation(world):
    made = [await world.v1.customers.create_async({"name": name}) for name in "abcd"]
    await world.go_to("04-02")
    await world.v1.customers.create_async({"name": "e"})
    assert await customers(world, limit=2) == list("edcba")
    assert await customers(world, limit=2, ending_before=made[0].id) == list("bcde")
    assert await customers(world, created={"gt": at("04-01")}) == ["e"]


async def test_a_key_replays_for_a_day_and_only_with_the_same_parameters(world):
    first = await world.v1.customers.create_async({"name": "a"}, ONCE)
    again = await world.v1.customers.create_async({"name": "a"}, ONCE)
    assert (again.id, again.last_response.headers["idempotent-replayed"]) == (first.id, "true")
    with pytest.raises(stripe.IdempotencyError):
        await world.v1.customers.create_async({"name": "b"}, ONCE)
    await world.go_to("04-02")
    assert (await world.v1.customers.create_async({"name": "a"}, ONCE)).id != first.id


async def test_a_decline_is_replayed_even_after_the_card_is_fixed(world):
    invoice = await world.bill(await world.customer("pm_card_chargeCustomerFail"), 1_000)
    for _ in range(2):
        with pytest.raises(stripe.CardError):
            await world.v1.invoices.pay_async(invoice.id, {}, ONCE)
        await world.control(f"customers/{invoice.customer}/card")
    assert (await world.v1.invoices.pay_async(invoice.id)).status == "paid"


@pytest.mark.parametrize(("kind", "made"), [("500", []), ("500_after", ["a"])])
async def test_a_500_is_replayed_whether_or_not_the_write_happened(world, kind, made):
    await world.control("faults", path="/v1/customers", method="POST", kind=kind)
    for replayed in (None, "true"):
        with pytest.raises(stripe.APIError) as failed:
            await world.v1.customers.create_async({"name": "a"}, ONCE)
        assert failed.value.headers.get("idempotent-replayed") == replayed
    assert await customers(world) == made


@pytest.mark.parametrize(
    ("kind", "error", "made"),
    [
        ("429", stripe.RateLimitError, []),
        ("lost_reply", stripe.APIConnectionError, ["a"]),
        ("timeout", TimeoutError, []),
        ("hang_after", TimeoutError, ["a"]),
    ],
)
async def test_other_faults_pass_and_the_retry_makes_one_object(world, kind, error, made):
    await world.control("faults", path="/v1/customers", kind=kind)
    with pytest.raises(error):
        await asyncio.wait_for(world.v1.customers.create_async({"name": "a"}, ONCE), 0.5)
    assert await customers(world) == made
    await world.v1.customers.create_async({"name": "a"}, ONCE)
    assert await customers(world) == ["a"]
    assert (await world.control("requests", "GET"))["faults_fired"] == {kind: 1}


async def test_faults_can_be_cleared_and_calls_are_logged_by_customer(world):
    plan = await world.subscribe(1_000)
    await world.control("faults", kind="500", count=9)
    await world.control("faults", "DELETE")
    await world.control("requests", "DELETE")
    await world.reread(plan)
    [call] = (await world.control("requests", "GET"))["requests"]
    assert (call["path"], call["customer"], call["status"]) == (f"/v1/subscriptions/{plan.id}", plan.customer, 200)


async def test_the_rate_limit_gives_its_reason(world):
    await world.control("rate-limit", per_second=2)
    answers = await asyncio.gather(*(world.request("GET", "/v1/customers") for _ in range(3)))
    [limited] = [each for each in answers if each.status_code == 429]
    assert limited.headers["stripe-rate-limited-reason"] == "global-rate"
    await world.control("rate-limit", per_second=None)
    assert await customers(world) == []


async def test_a_refusal_is_replayed_even_after_its_cause_is_mended(world):
    customer = await world.customer()
    params = {"customer": customer, "collection_method": "send_invoice", "days_until_due": 10}
    for _ in range(2):
        with pytest.raises(stripe.InvalidRequestError, match="email"):
            await world.v1.invoices.create_async(params, ONCE)
        await world.v1.customers.update_async(customer, {"email": "a@example.com"})
    assert (await world.v1.invoices.create_async(params)).status == "draft"


async def test_a_missing_permission_is_named_and_not_replayed(world):
    params = {"customer": await world.customer()}
    await world.control("permissions", denied=["rak_invoice_write", "rak_customer_read"])
    with pytest.raises(stripe.PermissionError, match="Having the 'rak_invoice_write' permission"):
        await world.v1.invoices.create_async(params, ONCE)
    with pytest.raises(stripe.PermissionError, match="rak_customer_read"):
        await world.v1.invoices.list_async({"expand": ["data.customer"]})
    assert (await world.v1.invoices.list_async()).data == []
    await world.control("permissions", denied=["rak_invoices_write"], answers=400)
    await world.control("permissions", denied=[])
    assert (await world.v1.invoices.create_async(params, ONCE)).status == "draft"
