"""At the start of a round: what time has brought to an account, and whether the engine agrees."""

from simulation.judge.arithmetic import HOUR
from simulation.judge.debts import Debt
from simulation.readings import check_meters, check_packs
from simulation.stripe import moment, read_line, subscription_of
from simulation.top_ups import check_top_ups


async def check_up(account, now, unsettled):
    """`unsettled` holds the site's open invoices, and its drafts that will advance, by customer."""
    contract, before, account.now = account.contract, account.now, now
    is_debit_due = any(each.paid_for_at or each.awaited_upgrade for each in contract.live)
    if account.lagging_since or is_debit_due:
        account.lags.append((account.lagging_since or before, now))
    account.lagging_since = None
    if any(_is_of_this_second(invoice, now) for invoice in unsettled.get(account.customer_id, ())):
        # If its webhooks are dropped or held, the engine hears of it only when it next lists Stripe's events.
        await account.ask("POST", "/sync")
    told = await account.ask("GET", "/subscription")
    account.customer_id = account.customer_id or told["stripe_customer_id"]
    invoices = unsettled.get(account.customer_id, [])
    open_invoices = [invoice for invoice in invoices if invoice["status"] == "open"]
    await _learn_of_collection(account, open_invoices, before)
    contract.pass_time(now)
    is_renewing = any(now - each.cycle.window_at(now).start <= HOUR for each in contract.live)
    account.has_draft = is_renewing or len(open_invoices) < len(invoices)
    account.debts = await _debts(account, open_invoices) if open_invoices else []

    _check_subscription(account, told)
    await check_top_ups(account, since=before)
    await check_packs(account)
    await check_meters(account)
    await _pay_fees_sent(account, open_invoices)
    account.balances.is_overdue = any(debt.is_overdue(now, account.tariff.grace) for debt in account.debts)


def _is_of_this_second(invoice, now):
    return moment(invoice["status_transitions"]["finalized_at"]) == now


async def _learn_of_collection(account, open_invoices, since):
    """Stripe says when the first unpaid invoice failed, and when the period after a forfeited one was paid for."""
    for subscription in account.contract.live:
        for invoice in reversed(open_invoices):
            has_failed = invoice["attempted"] and invoice["next_payment_attempt"]
            if subscription_of(invoice) == subscription.id and has_failed and not subscription.failed_at:
                failed_at = moment(invoice["status_transitions"]["finalized_at"])
                account.contract.pass_time(failed_at)
                subscription.failed_at, account.failed_invoice = failed_at, invoice["id"]
                account.did("renewal failed", failed_at)
    if (subscription := account.subscription) and subscription.forfeited_period:
        for invoice in await account.stripe.list("invoices", subscription=subscription.id, status="paid"):
            starts = (line.start for line in map(read_line, invoice["lines"]["data"]) if line.gross)
            if subscription.forfeited_period and max(starts, default=since) > subscription.forfeited_period:
                paid_at = moment(invoice["status_transitions"]["paid_at"])
                if paid_at >= since and invoice["billing_reason"] != "manual":
                    account.contract.pass_time(paid_at)
                    subscription.forfeited_period = None
                    account.contract.pass_time(paid_at)
                    account.lags.append((paid_at, account.now))
                    account.did("paid for a period after a forfeited one")


async def _debts(account, open_invoices):
    paid = await account.stripe.list("invoices", customer=account.customer_id, status="paid")
    payers = {subscription_of(invoice) for invoice in paid if invoice["amount_paid"]}
    debts = []
    for invoice in open_invoices:
        subscription = _subscription_billed(account, invoice)
        due_at, has_retry = moment(invoice["due_date"]), bool(invoice["next_payment_attempt"])
        finalized_at = moment(invoice["status_transitions"]["finalized_at"])
        standing = subscription.id in payers, bool(subscription.ended_at), await _is_being_debited(account, invoice)
        debts.append(Debt(invoice["id"], invoice["amount_remaining"], finalized_at, due_at, has_retry, *standing))
    return debts


def _subscription_billed(account, invoice):
    """An invoice of overage alone names none, but its lines name the window."""
    if named := subscription_of(invoice):
        return next(each for each in account.contract.subscriptions if each.id == named)
    start = read_line(invoice["lines"]["data"][0]).start
    windows = [window for window in account.balances.overage if window.start <= start <= window.end]
    account.expect(f"whether the invoice {invoice['id']} has a window with overage", True, bool(windows))
    return windows[-1].cycle.subscription if windows[-1].start == start else windows[0].cycle.subscription


async def _is_being_debited(account, invoice):
    if invoice["next_payment_attempt"] or invoice["due_date"]:
        return False
    payments = await account.stripe.list(
        "invoice_payments", invoice=invoice["id"], expand=["data.payment.payment_intent"]
    )
    return any(payment["payment"]["payment_intent"]["status"] == "processing" for payment in payments)


def _check_subscription(account, told):
    subscription = account.subscription
    term = account.contract.term_at(account.now)
    account.expect("the plan", term.plan.key, told["plan"])
    if term.addons:
        account.expect("the add-ons", term.addons, told["addons"])
    if not (account.is_in_transit or (subscription and subscription.cancel_at and not subscription.ends_at_renewal)):
        account.expect("cancelling", bool(subscription and subscription.ends_at_renewal), told["cancel_at_period_end"])
    # Whether an invoice that is not yet due, or is being debited, counts as owed is left open.
    due = (debt for debt in account.debts if not debt.due_at or debt.due_at < account.now)
    least = sum(debt.cents for debt in due if not debt.is_being_debited)
    most, owed = sum(debt.cents for debt in account.debts), told["amount_owed_cents"]
    account.expect("the amount owed", min(max(owed, least), most), owed)


async def _pay_fees_sent(account, open_invoices):
    """Customers who pay by invoice pay a subscription's own before it is due, but may leave overage unpaid."""
    for invoice in open_invoices:
        if invoice["due_date"] and subscription_of(invoice):
            await account.pay(f"/invoices/{invoice['id']}/pay", must_sync=True)
            account.debts = [debt for debt in account.debts if debt.invoice_id != invoice["id"]]
