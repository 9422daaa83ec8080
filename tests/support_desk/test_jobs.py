"""Grants, free time, ending at once, refunds and erasure. April has 30 days."""

import json

import pytest

from tests.api.support import bearer, new_key
from tests.support.account import fields, ok, refusal
from tests.support.small_and_large import catalog

WHY = {"reason": "Asked for in a ticket"}


@pytest.fixture
async def world(start_world):
    return await start_world(catalog())


async def test_goodwill_units_are_drawn_like_a_pack_and_given_once(world):
    acme = await world.subscribe("small")
    body = {"meter": "units", "units": 20, "expires_at": "2027-04-10", **WHY}
    for _ in range(2):
        ok(await acme.request("POST", "/grants", body, {"Idempotency-Key": "once"}))
    assert fields(await acme.use("units", 60), "from_packs", "overage") == (10, 0)
    await world.advance(days=9)
    assert fields(await acme.use("units", 5), "from_packs", "overage") == (0, 5)
    code, printed = await world.run("support", "grant", acme.id, "units", "7", "--reason", "Sorry", "--json")
    assert (code, json.loads(printed)["units"]) == (0, 7)
    assert refusal(await acme.try_post("/grants", meter="units", units=1)) == (422, "invalid_request")


async def test_free_time_moves_the_next_charge_and_whatever_was_to_happen_then(world):
    acme, leaver = await world.subscribe("large"), await world.subscribe("small")
    await acme.ask_for("small")
    await leaver.cancel()
    assert refusal(await acme.try_post("/trial/extend", until="2027-04-20", **WHY)) == (422, "invalid_request")
    for account in (acme, acme, leaver):
        extended = await account.post("/trial/extend", until="2027-05-15", **WHY)
        assert extended["trial_ends_at"] == "2027-05-15T00:00:00Z"
    await world.go_to("2027-05-14")
    assert [await account.plan() for account in (acme, leaver)] == ["large", "small"]
    await world.go_to("2027-05-16")
    assert [await account.plan() for account in (acme, leaver)] == ["small", "free"]
    assert [sum(await account.invoice_totals()) for account in (acme, leaver)] == [4_800 + 1_800, 1_800]


@pytest.mark.parametrize("billing", ["invoice", "meter"])
async def test_ending_at_once_bills_the_overage_and_credits_unused_time_only_if_asked(start_world, billing):
    world = await start_world(catalog(f'overage_billing = "{billing}"'))
    acme, credited = await world.subscribe("small"), await world.subscribe("small")
    await acme.use("units", 150)
    await world.advance(days=10)
    now = {"at": "now", **WHY}
    for others in (world.user(acme), bearer(await new_key(world, "manage", "admin"))):
        assert refusal(await acme.request("POST", "/cancel", now, others)) == (403, "forbidden")
    quoted = await acme.post("/cancel", credit_unused=True, dry_run=True, **now)
    assert fields(quoted, "status", "overage_cents", "credit_cents") == ("active", 1_100, 1_200)
    assert fields(await acme.post("/cancel", **now), "status", "plan") == ("inactive", "free")
    await credited.post("/cancel", credit_unused=True, **now)
    await world.advance(days=1)
    assert [await account.invoice_totals() for account in (acme, credited)] == [[1_800, 1_100], [1_800, -1_200]]


async def test_a_refund_is_a_credit_note_and_overage_is_not_billed_again_for_it(world):
    acme = await world.subscribe("small")
    await acme.use("units", 150, idempotency_key="busy")
    await world.advance(days=31)
    renewal, first = [f"/invoices/{invoice['id']}/refund" for invoice in (await acme.get("/invoices"))["items"]]
    await world.fault("lost_reply", "/v1/credit_notes", "POST")
    assert (await acme.insist(renewal, amount_cents=900, **WHY))["remaining_cents"] == 2_000
    assert refusal(await acme.try_post(renewal, amount_cents=2_001, **WHY)) == (422, "invalid_request")
    assert (await acme.post(renewal, dry_run=True, **WHY))["amount_cents"] == 2_000
    for invoice in (renewal, first):
        await acme.post(invoice, **WHY)
    assert refusal(await acme.try_post(first, **WHY)) == (422, "invalid_request")
    assert refusal(await world.account("bee").try_post(first, **WHY)) == (404, "not_found")
    # All of it has gone back already.
    assert (await acme.post("/usage/void", idempotency_key="busy", **WHY))["amount_cents"] == 1_100
    await world.advance(days=1)
    assert sorted(refund.amount for refund in (await world.stripe.refunds.list_async()).data) == [900, 1_800, 2_000]
    assert await acme.invoice_totals() == [1_800, 2_900]


async def test_erasing_leaves_no_personal_data_and_keeps_the_amounts(world):
    acme, address = await world.subscribe("small"), "ada@example.com"
    ok(await acme.request("PUT", "/account", {"name": "Ada", "email": address}, {"Idempotency-Key": "contact"}))
    limits = {"limits": [{"meter": "units", "most": 500, "per": "day", "subject": address}]}
    ok(await acme.request("PUT", "/limits", limits, world.user(acme, sub=address)))
    await acme.use("units", 150, subject=address, properties={"from": address})
    await acme.post("/holds", event="units", subject=address)
    await acme.post("/account/erase", **WHY)
    tables = await world.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    for (table,) in tables:
        assert await world.sql(f"SELECT t::text FROM {table} t WHERE t::text LIKE %s", f"%{address}%") == []
    customer = await world.stripe.customers.retrieve_async(await acme.customer_id())
    assert (customer.name, customer.email) == (None, None)
    await world.advance(days=31)
    assert await acme.invoice_totals() == [1_800, 2_900]


async def test_a_backfill_reads_our_export_and_a_spreadsheets_file_and_can_be_run_twice(world, tmp_path):
    acme = await world.subscribe("small")
    await acme.use("units", 10, idempotency_key="=sum")
    await acme.use("units", 99, idempotency_key="wrong")
    await acme.post("/usage/void", idempotency_key="wrong", **WHY)
    await world.advance(days=2)
    (export := tmp_path / "export.csv").write_text((await world.run("usage", "export"))[1])
    assert await world.run("usage", "import", export) == (0, "0 recorded, 1 already there, 0 bad.\n")

    rows = ["sep=;", "Event;Quantity;Timestamp", *["units;1 000;2027-04-02 09:00"] * 2, "", "unit;1;2027-04-02"]
    (sheet := tmp_path / "sheet.csv").write_text("\r\n".join([*rows, "units;1,500;2027-04-02"]), encoding="utf-16")
    command = "usage", "import", sheet, "--account", acme.id, "--time-zone", "Europe/Paris"
    code, printed = await world.run(*command, "--dry-run")
    assert (code, (await acme.meter("units"))["current"]) == (1, 10)
    assert "line 6: The catalogue has no event 'unit'" in printed and "line 7: quantity: 1,500 is ambiguous" in printed
    assert [(await world.run(*command))[1].splitlines()[-1] for _ in range(2)] == [
        "2 recorded, 0 already there, 2 bad.",
        "0 recorded, 2 already there, 2 bad.",
    ]
    assert (await acme.meter("units"))["current"] == 2_010
