"""Disputes that are appealed or prevented, debits that fail, and refusals that Stripe replays."""

from tests.support import dashboard


async def disputed(world):
    account = await world.subscribe("small")
    dispute = await world.control(f"/charges/{(await dashboard.last_charge(account)).id}/dispute")
    return account, f"/disputes/{dispute['id']}/status"


async def outcomes(account):
    closed = sorted(await account.events("dispute.closed"), key=lambda event: event["sequence"])
    return [event["data"]["lost"] for event in closed]


async def test_the_plan_stays_lost_through_an_appeal_and_comes_back_when_it_is_won(world):
    acme, control = await disputed(world)

    for status in ("lost", "appeal_needs_response", "appeal_under_review"):
        await world.control(control, status=status)
        assert (status, await acme.plan(), await outcomes(acme)) == (status, "free", [True])

    await world.control(control, status="won")
    assert (await acme.plan(), await outcomes(acme)) == ("small", [True, False])


async def test_a_prevented_dispute_takes_the_plan_only_if_the_cardholder_was_repaid(world):
    for case_type, plan, is_lost in (("block", "small", False), ("resolution", "free", True)):
        account, control = await disputed(world)

        await world.control(control, status="prevented", case_type=case_type)

        assert (await account.plan(), await outcomes(account)) == (plan, [is_lost])


async def test_an_upgrade_whose_debit_fails_is_not_granted_until_its_invoice_is_paid(world):
    acme = await world.subscribe("small", delayed="succeed")
    await world.go_to("04-16")
    await world.control(f"/customers/{await acme.customer_id()}/card", card="000222222227")
    assert (await acme.ask_for("large"))["outcome"] == "processing"

    await world.go_to("04-20")

    told = await acme.get("/subscription")
    assert (told["plan"], told["amount_owed_cents"]) == ("small", 1_500)
    assert [event["data"]["amount_cents"] for event in await acme.events("payment.failed")] == [1_500]
    await world.control(f"/invoices/{(await acme.stripe_invoices())[-1].id}/pay", card="4242424242424242")
    assert (await acme.plan(), await acme.invoice_totals()) == ("large", [1_800, 1_500])


async def test_a_refusal_that_stripe_replays_does_not_outlast_its_cause(world):
    acme = await world.subscribe("small", "yearly")
    await acme.use("units", 150)
    finalization = f"/customers/{await acme.customer_id()}/finalization"
    await world.control(finalization, fails=True)
    await world.go_to("05-01T01:00")
    assert [difference.kind for difference in await world.differences()] == ["parked"]

    # Within the day for which Stripe remembers the key, and its 400.
    await world.control(finalization, fails=False)
    await world.forget_stripe_calls()
    assert (await world.run("account", "release", acme.id))[0] == 0
    await world.advance(hours=2)

    finalizing = [call["status"] for call in await world.stripe_calls(method="POST") if "finalize" in call["path"]]
    assert (finalizing[0], finalizing[-1]) == (400, 200)
    assert [(each.total, each.status) for each in await acme.stripe_invoices()] == [(18_000, "paid"), (1_100, "paid")]
