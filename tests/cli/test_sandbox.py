import asyncio
import json

import pytest

from tempobill.cli.local.folder import DataFolder, DevConnection
from tempobill.cli.main import run
from tests.support.account import FAILS_LATER


@pytest.fixture
def sandbox(world, tmp_path, capsys):
    """`tempobill sandbox`, aimed at the world. It returns what was printed, or the complaint."""
    folder = DataFolder(tmp_path / "stack")

    def command(*arguments):
        with pytest.raises(SystemExit) as ended:
            run(["sandbox", *arguments, "--data-dir", str(folder.path)])
        return ended.value.code or capsys.readouterr().out.strip()

    with folder.claimed():
        place = {"stripe_url": world.sandbox_url, "stripe_key": world.identity.stripe_key}
        folder.announce(DevConnection(**dict.fromkeys(DevConnection.model_fields, "") | place), {})
        yield lambda *arguments: asyncio.to_thread(command, *arguments)


async def test_the_controls_play_a_failed_renewal(world, sandbox):
    acme = world.account()
    session = (await acme.ask_for("pro"))["session_id"]
    await sandbox("webhooks", "hold")
    await sandbox("pay", session, "--no-wait")
    assert await acme.plan() == "free"
    await sandbox("release", "--order", "shuffle", "--repeat", "2", "--seed", "1")
    assert await acme.plan() == "pro"
    await sandbox("webhooks", "deliver")

    await sandbox("card", await acme.customer_id(), FAILS_LATER)
    assert await sandbox("clock", "--to", "2027-05-02") == "It is 2027-05-02T00:00:00Z."
    assert (await acme.get("/subscription"))["status"] == "past_due"
    invoice = (await acme.stripe_invoices())[-1]
    assert await sandbox("pay", invoice.id) == f"{invoice.id} is paid."
    assert (await acme.get("/subscription"))["status"] == "active"

    charge = next(charge for charge in (await world.stripe.charges.list_async()).data if charge.paid)
    assert json.loads(await sandbox("dispute", charge.id, "--json"))["amount"] == 29_900

    await sandbox("fault", "429", "--path", "/v1/coupons")
    assert [(await world.sandbox_http.get("/v1/coupons")).status_code for _ in range(2)] == [429, 200]
    assert (
        await sandbox("clock", "--to", "2027-01-01") == "The clock only goes forward, and it is 2027-05-02T00:00:00Z."
    )
    assert await sandbox("pay", "what?") == "No such checkout.session: 'what?'"


async def test_the_controls_play_the_dashboard_and_the_bank(world, sandbox):
    acme = await world.subscribe("pro")
    customer_id, [charge] = await acme.customer_id(), await world.stripe.charges.list_async()

    async def answer(*arguments):
        return json.loads(await sandbox(*arguments, "--json"))

    coupon = await world.stripe.coupons.create_async({"percent_off": 10})
    assert (await answer("discount", customer_id, coupon.id))["discount"]["source"]["coupon"] == coupon.id
    assert (await answer("discount", customer_id))["discount"] is None
    refund = await world.stripe.refunds.create_async({"charge": charge.id, "amount": 100})
    assert await sandbox("fail-refund", refund.id) == f"{refund.id} has failed."
    dispute = await answer("dispute", charge.id, "--status", "under_review")
    assert (dispute["amount"], dispute["status"]) == (29_900, "under_review")
    assert await sandbox("dispute", dispute["id"], "--status", "won") == f"{dispute['id']} is won."

    await sandbox("finalization", customer_id, "--fails")
    draft = await world.stripe.invoices.create_async({"customer": customer_id})
    assert (await world.sandbox_http.post(f"/v1/invoices/{draft.id}/finalize")).status_code == 400
    await sandbox("finalization", customer_id, "--works")
    assert (await world.sandbox_http.post(f"/v1/invoices/{draft.id}/finalize")).status_code == 200
    await sandbox("cancel", customer_id)
    assert (await acme.get("/subscription"))["cancel_at_period_end"]

    await sandbox("deny", "rak_coupon_read")
    assert (await world.sandbox_http.get("/v1/coupons")).status_code == 403
    assert await sandbox("deny") == "The key has every permission."
    assert await sandbox("dunning", "pause") == "After the last retry: pause."
    assert (await answer("managed-payments", "--on"))["enabled"]
    assert await sandbox("rate-limit", "25") == "The limit is 25 calls a second."
    assert (await answer("rate-limit"))["per_second"] is None
    for kind, status in (("409", 409), ("lock_timeout", 429)):
        await sandbox("fault", kind, "--path", "/v1/coupons")
        assert [(await world.sandbox_http.get("/v1/coupons")).status_code for _ in range(2)] == [status, 200]
