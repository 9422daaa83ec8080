"""What must hold at a site once the faults have ended and things have settled."""

from collections import Counter
from fractions import Fraction
from functools import partial

from simulation.money import judge_money
from simulation.patience import Violation, persist, together


async def judge_site(site, accounts):
    """Leaves each account's difference with the account, and raises one that is the site's."""
    prices = await site.stripe.list("prices")
    fee_prices = {p["id"] for p in prices if p["recurring"] and p["recurring"]["usage_type"] == "licensed"}
    customers = await site.stripe.list("customers")
    owners = Counter(each["metadata"].get("account_id") or each["metadata"]["tempobill_account"] for each in customers)
    money = partial(judge_money, fee_prices=fee_prices)
    for check in (money, _judge_ledger, partial(_judge_stripe_objects, owners=owners), _judge_outbound_events):
        await together(account.attempt(check) for account in accounts)
    await _close_again(site, accounts)
    await together(account.attempt(money) for account in accounts)
    await _judge_workflows(site)
    if agreeing := [
        f"--account={account.id}" for account in accounts if account.customer_id and not account.difference
    ]:
        code, printed = await site.run("audit", *(agreeing if any(each.difference for each in accounts) else ()))
        if code:
            raise Violation(f"`tempobill audit` is not clean:\n{printed}")


async def _judge_ledger(account):
    rows = await account.site.sql(
        "SELECT idempotency_key, id, coalesce(sent_quantity, quantity) FROM ledger WHERE account_id = %s", account.id
    )
    stored = Counter((key, (id, Fraction(units))) for key, id, units in rows)
    acknowledged = Counter(account.acknowledged.items())
    account.expect(
        "events in the ledger or acknowledged, but not both", {}, (stored - acknowledged) + (acknowledged - stored)
    )
    costs = account.balances.costs_beside_on_time()
    account.expect("windows that cost more than on time", [], [(cost, most) for cost, most in costs if cost > most])
    account.contract.seen["windows compared with their cost on time"] += len(costs)


async def _judge_stripe_objects(account, owners):
    account.expect("Stripe customers", int(account.customer_id is not None), owners[account.id])
    if not account.customer_id:
        return
    stripe, contract = account.stripe, account.contract
    made = await stripe.list("subscriptions", customer=account.customer_id, status="all")
    account.expect("subscriptions ever", len(contract.subscriptions) + len(account.duplicates), len(made))
    live = {each["id"] for each in made if each["status"] != "canceled"}
    account.expect("live subscriptions", {each.id for each in contract.live}, live)
    # A later credit would hide these from the total.
    items = await stripe.list("invoiceitems", customer=account.customer_id)
    charges = Counter(item["metadata"].get("tempobill_operation") for item in items)
    account.expect("charges made twice", [], [charge for charge, times in charges.items() if charge and times > 1])


async def _judge_outbound_events(account):
    site, trail = account.site, []
    while len(trail) < (page := await account.ask("GET", f"/events?limit=100&offset={len(trail)}"))["total"]:
        trail += page["items"]
    sent = [event for event in reversed(trail) if event["sequence"]]

    async def all_arrived():
        return all(event["id"] in site.receiver.events for event in sent)

    await persist(all_arrived, f"the outbound events of {account.id}")
    received = [site.receiver.events[event["id"]] for event in sent]
    account.expect("sequence numbers", list(range(1, len(sent) + 1)), [event["sequence"] for event in received])
    plans = [event["data"]["plan"] for event in received if event["type"] == "plan.changed"]
    announced = plans[-1] if plans else account.tariff.default_plan.key
    account.expect("the plan last announced", account.contract.term_at(account.now).plan.key, announced)
    packs = sorted(event["data"]["id"] for event in received if event["type"] == "pack.purchased")
    account.expect(
        "the packs announced", sorted(key for key, pack in account.balances.packs.items() if pack.price), packs
    )
    kinds = Counter(event["type"] for event in received if event["type"].startswith(("dispute.", "payment.refunded")))
    refunds_of_duplicates = Counter({"payment.refunded": len(account.duplicates)})
    account.expect("the refunds and disputes announced", account.announcements + refunds_of_duplicates, kinds)


async def _close_again(site, accounts):
    await together(account.ask("POST", "/sync") for account in accounts)
    windows = await site.sql("""
        SELECT DISTINCT account_id, series, window_start, window_end
        FROM closed_windows JOIN overage USING (account_id, series, window_start)
    """)
    for number, (account_id, series, start, end) in enumerate(windows):
        window = {"account_id": account_id, "series": series, "start": start, "end": end}
        await site.services.temporal.execute_workflow(
            "PeriodCloseWorkflow", window, id=f"close-again/{account_id}/{number}", task_queue=site.settings.task_queue
        )
    await site.advance(hours=0)


async def _judge_workflows(site):
    temporal, queue = site.services.temporal, site.settings.task_queue
    ours = f"TaskQueue IN ('{queue}', '{queue}-background', '{queue}-webhooks')"
    async for found in temporal.list_workflows(f"{ours} AND ExecutionStatus IN ('Failed', 'Terminated', 'TimedOut')"):
        # A reset terminates the run that it replaces, and the children that the copy starts refuse to run.
        is_expected = found.status.name == "TERMINATED" or (found.status.name == "FAILED" and found.parent_id)
        if not (is_expected and site.accounts_reset.intersection(found.id.split("/"))):
            raise Violation(f"The workflow {found.id} is {found.status.name}.")

    async def all_asleep():
        async for found in temporal.list_workflows(f"{ours} AND ExecutionStatus = 'Running'"):
            state = (await temporal.get_workflow_handle(found.id).describe()).raw_description
            if state.pending_activities or state.pending_children or state.HasField("pending_workflow_task"):
                return False
        return True

    await persist(all_asleep, "every workflow to finish its work")
