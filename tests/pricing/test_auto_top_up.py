"""A wallet that refills itself from the saved card."""

import asyncio

import pytest

from harness.meddling import reset, reset_points
from tests.production.test_restore import back_up, restore
from tests.support import dashboard
from tests.support.account import FAILS_LATER, LINKS, NEEDS_AUTHENTICATION, PAYS, fields, ok, refusal
from tests.support.histories import replay, runs_of
from tests.support.waiting import until

CATALOGUE = """
    currency = "usd"
    default_plan = "free"
    meters.balance = { resets = "monthly", unit = "money", decimals = 6, events = { call = "0.01" } }
    packs.top_up = { price = "1", grants = { balance = 1 }, quantity = { least = 5, most = 1000 } }
    plans.free.included.balance = 0
"""
ORDER = {"pack_type": "top_up", "quantity": 20, "below": 5, "monthly_cap_cents": 4_000}


@pytest.fixture
async def world(start_world):
    return await start_world(CATALOGUE)


async def load(account, **more):
    opened = await account.insist("/boost/checkout", pack_type="top_up", quantity=10, **LINKS, **more)
    await account.world.control(f"/checkout/{opened['session_id']}/pay")


@pytest.fixture
async def acme(world):
    """With 10.00 in its wallet."""
    acme = world.account()
    await load(acme)
    await acme.put("/auto-top-up", **ORDER)
    return acme


async def spend(account, dollars):
    await account.use("call", dollars * 100)
    await account.world.settle()


async def balance(account):
    return sum(pack["grants"][0]["remaining"] for pack in (await account.get("/boosts"))["boosts"])


async def told(account, what, *names):
    return [fields(event["data"], *names) for event in await account.events(f"auto_top_up.{what}")]


async def test_it_refills_up_to_the_cap_and_a_refund_takes_one_back(world, acme):
    await spend(acme, 5)
    assert await acme.invoice_totals() == [1_000]
    hold = await acme.post("/holds", event="call", quantity=1)
    await world.settle()
    await acme.request("DELETE", f"/holds/{hold['hold_id']}")
    assert (await balance(acme), await acme.invoice_totals()) == (25, [1_000, 2_000])

    await asyncio.gather(*(acme.use("call", 100) for _ in range(22)))
    await world.settle()
    await spend(acme, 23)
    assert refusal(await acme.try_use("call")) == (429, "limit_exceeded")
    assert await told(acme, "cap_reached", "spent_cents", "resumes_at") == [(4_000, "2027-05-01T00:00:00Z")]
    assert fields(await acme.get("/auto-top-up"), "status", "spent_cents") == ("cap_reached", 4_000)
    await world.go_to("05-01T00:05")
    assert await told(acme, "succeeded", "amount_cents") == [(2_000,)] * 3

    await world.stripe.refunds.create_async({"charge": (await dashboard.last_charge(acme)).id})
    await world.settle()
    assert (await balance(acme), await acme.invoice_totals()) == (0, [1_000, 2_000, 2_000, 2_000])
    assert refusal(await acme.try_use("call")) == (429, "limit_exceeded")
    await world.settle()
    assert await balance(acme) == 20

    await world.control(f"/charges/{(await dashboard.last_charge(acme)).id}/dispute")
    assert (await balance(acme), await told(acme, "stopped", "reason")) == (0, [("disputed",)])
    assert not any(result.replay_failure for result in await replay(*await runs_of(acme)))


async def test_three_failures_stop_it_and_a_customer_can_authenticate(world, acme):
    await acme.switch_card(FAILS_LATER)
    await spend(acme, 6)
    await spend(acme, 1)
    assert fields(await acme.get("/auto-top-up"), "status", "failures") == ("retrying", 1)
    await world.advance(hours=3)
    assert await told(acme, "failed", "reason", "failures") == [("card_declined", n) for n in (1, 2, 3)]
    assert await told(acme, "stopped", "reason") == [("payment_failures",)]
    assert [invoice.status for invoice in await acme.stripe_invoices()] == ["paid", "void", "void", "void"]

    await acme.switch_card(NEEDS_AUTHENTICATION)
    await acme.put("/auto-top-up", **ORDER)
    await world.settle()
    await spend(acme, 1)
    [(route,)] = await told(acme, "action_required", "pay_with")
    assert (await acme.get("/auto-top-up"))["status"] == "action_required"
    assert "/invoice/" in (await acme.post(route.removeprefix("POST ")))["payment_url"]
    await acme.pay_open_invoice()
    assert await balance(acme) == 22

    await spend(acme, 20)
    await world.advance(hours=25)
    assert (await told(acme, "failed", "reason", "failures"))[3:] == [("authentication_required", 1)]
    assert not ok(await acme.request("DELETE", "/auto-top-up"))["enabled"]
    await acme.switch_card(PAYS)
    await world.advance(days=2)
    assert (await balance(acme), await acme.invoice_totals()) == (2, [1_000, 2_000])


async def test_it_charges_once_through_lost_replies_termination_and_resets(world, acme):
    temporal = world.services.temporal
    await world.settle()
    await world.fault("500_after", "/v1/invoices", "POST", count=2)
    await world.fault("429", "/v1/invoices/", "POST", count=100_000)
    await world.fault("lost_reply", "/v1/invoiceitems", "POST")
    await acme.use("call", 600)
    await until(lambda: len(world.logged("step_failed")) >= 4)
    child_id = world.logged("step_failed")[0]["workflow_id"]
    await temporal.get_workflow_handle(child_id).terminate()
    await world.clear_faults()
    await world.fault("500_after", f"/v1/invoices/{(await acme.stripe_invoices())[-1].id}/pay", "POST")
    await until(lambda: acme.events("auto_top_up.succeeded"))
    await world.settle()

    history = await temporal.get_workflow_handle(child_id).fetch_history()
    for point in reset_points(history):
        run_id = await reset(temporal, child_id, history.run_id, point)
        await asyncio.gather(temporal.get_workflow_handle(child_id, run_id=run_id).result(), return_exceptions=True)
    await acme.post("/sync")
    charges = await world.stripe.charges.list_async({"customer": await acme.customer_id()})
    assert [charge.amount for charge in charges.data] == [2_000, 1_000]
    assert (await balance(acme), len(await acme.stripe_invoices())) == (24, 2)


async def test_it_needs_a_saved_card_and_never_pays_a_price_that_was_not_agreed(world, acme):
    other = world.account()
    await load(other, save_card=False)
    assert refusal(await other.request("PUT", "/auto-top-up", ORDER)) == (409, "no_saved_card")
    for wrong in ({"quantity": 4}, {"below": 0}, {"monthly_cap_cents": 1_999}, {"meter": "seats"}):
        answer = await acme.request("PUT", "/auto-top-up", ORDER | wrong)
        assert (answer.status_code, next(iter(wrong)) in answer.text) == (422, True)

    await world.apply(CATALOGUE.replace('price = "1"', 'price = "1.10"'))
    await spend(acme, 6)
    assert (await told(acme, "stopped", "reason"), await acme.invoice_totals()) == ([("pack_changed",)], [1_000])


async def test_a_restored_database_gets_back_what_was_paid_and_what_can_still_be(world, acme):
    await world.settle()
    await back_up(world)
    await spend(acme, 6)
    await acme.switch_card(NEEDS_AUTHENTICATION)
    await spend(acme, 20)

    await restore(world)
    code, printed = await world.run("recover")
    await world.start_worker()
    assert code == 0, printed
    # The usage since the backup is lost.
    assert await balance(acme) == 30
    assert fields(await acme.get("/auto-top-up"), "status", "spent_cents") == ("action_required", 2_000)
    await acme.pay_open_invoice()
    assert (await balance(acme), await acme.invoice_totals()) == (50, [1_000, 2_000, 2_000])
