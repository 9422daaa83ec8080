"""Support's jobs. Each is in the audit trail with its reason, and with who asked for it."""

from tempobill.activities.messages import EndingRequest, FreeTimeRequest, RefundRequest, Request
from tempobill.api import answers, support_bodies
from tempobill.api.actions.configuring import audited
from tempobill.api.actions.subscribing import cancel, subscription_of
from tempobill.api.actions.voiding import void
from tempobill.api.idempotency import Change
from tempobill.api.views.reviews import reviews_in
from tempobill.billing.invoices.invoice import unused_cents
from tempobill.billing.money import show_money
from tempobill.billing.problems import InvalidRequest, NoActiveSubscription, NotFound
from tempobill.billing.subscriptions.plan_changes import check_free_time, require_subscription
from tempobill.billing.windows import iso
from tempobill.store import erasing, invoices
from tempobill.store.subscriptions import accounts, inbox
from tempobill.store.trail import outbox
from tempobill.store.usage import overage, packs
from tempobill.store.usage.unbilled import load_position
from tempobill.workflows.commands import command
from tempobill.workflows.subscription import SubscriptionWorkflow

__all__ = ["approve", "cancel_now", "erase", "extend_trial", "grant", "refund", "resend", "void"]


async def grant(change: Change, body: support_bodies.GrantBody) -> answers.Granted:
    meter, now = (await change.services.price_book()).catalog.meter_named(body.meter), change.services.clock()
    if meter.resets == "never":
        raise InvalidRequest.at("meter", "never resets, so packs cannot top it up. Use POST /assign, or a contract")
    if not meter.can_count(body.units):
        raise InvalidRequest.at("units", f"must have at most {meter.decimals} decimals for {meter.key}")
    if body.expires_at and body.expires_at <= now:
        raise InvalidRequest.at("expires_at", "must be in the future")
    granted = answers.Granted(
        id=f"grant/{change.operation_id}", meter=meter.key, units=body.units, expires_at=body.expires_at
    )
    data = granted.model_dump(exclude={"request_id"})
    async with audited(change, "units.granted", reason=body.reason, **data) as connection:
        await packs.give(connection, change.account_id, granted.id, meter.key, body.units, now, body.expires_at)
    return granted


async def extend_trial(change: Change, body: support_bodies.FreeTimeBody) -> answers.Subscription:
    account, _ = await change.load()
    until = body.until.replace(microsecond=0)
    if (subscription := require_subscription(account, change.services.clock())).trial_end != until:
        check_free_time(subscription, until)
        await _note(change, "support.free_time", reason=body.reason, until=until)
        await command(
            change.services, SubscriptionWorkflow.give_free_time, change.request(FreeTimeRequest, until=until)
        )
    return await subscription_of(change)


async def cancel_now(change: Change, body: support_bodies.CancelBody) -> answers.Cancelled:
    if body.reason is None:
        raise InvalidRequest.at("reason", "is required")
    account, book = await change.load()
    async with change.services.database.snapshot() as connection:
        position = await load_position(connection, account, book, now := change.services.clock())
    if (subscription := account.subscription_at(now)) is None:
        raise NoActiveSubscription
    is_credited = body.credit_unused and subscription.is_paid_up
    amounts = {
        "overage_cents": sum(position.gap_cents(owed) for owed in position.overage if position.is_unsettled(owed)),
        "credit_cents": unused_cents(position.invoices, subscription.id, now) if is_credited else 0,
    }
    if not body.dry_run:
        await _note(change, "support.cancel", reason=body.reason, currency=position.currency, **amounts)
        request = change.request(EndingRequest, credit_unused=body.credit_unused)
        await command(change.services, SubscriptionWorkflow.end_now, request)
    return answers.Cancelled(**dict(await subscription_of(change)), **amounts)


async def cancel_at_period_end(change: Change, body: support_bodies.CancelBody) -> answers.Cancelled:
    for only_now in ("credit_unused", "dry_run"):
        if getattr(body, only_now):
            raise InvalidRequest.at(only_now, 'goes only with "at": "now"')
    if body.reason:
        await _note(change, "support.cancel", reason=body.reason)
    return answers.Cancelled(**dict(await cancel(change)))


async def refund(change: Change, invoice_id: str, body: support_bodies.RefundBody) -> answers.Refunded:
    async with change.services.database.connection() as connection:
        if not await invoices.is_finalized(connection, change.account_id, invoice_id):
            raise NotFound("The account has no such invoice.")
    invoice = await change.services.stripe.invoices.read(invoice_id)
    # A retry of a request that timed out finds its own note.
    own = sum(note.amount_cents for note in invoice.credit_notes if note.intent == change.operation_id)
    left = invoice.creditable_cents + own
    if left <= 0:
        raise InvalidRequest.at(
            "invoice_id", f"has nothing left to credit: it is {invoice.status}, or credited in full"
        )
    if (cents := body.amount_cents or left) > left:
        raise InvalidRequest.at("amount_cents", f"must be at most {left}: {show_money(left, invoice.currency)} is left")
    if not body.dry_run:
        about = {"invoice_id": invoice_id, "amount_cents": cents, "currency": invoice.currency}
        await _note(change, "support.refund", reason=body.reason, **about)
        amount = None if cents == invoice.total_cents else cents
        request = change.request(RefundRequest, invoice_id=invoice_id, amount_cents=amount)
        await command(change.services, SubscriptionWorkflow.refund, request)
    return answers.Refunded(
        invoice_id=invoice_id, currency=invoice.currency, amount_cents=cents, remaining_cents=left - cents
    )


async def resend(change: Change, event_id: str, body: support_bodies.ReasonBody) -> answers.Resent:
    if not change.services.settings.outbound_webhook_url:
        raise NotFound("No events are sent until TEMPOBILL_OUTBOUND_WEBHOOK_URL is set.")
    async with audited(change, "event.resent", reason=body.reason, event_id=event_id) as connection:
        if not await outbox.send_again(connection, change.account_id, event_id):
            raise NotFound("The account has no such event, or it is of a type that is not sent to the product.")
    return answers.Resent(event_id=event_id)


async def erase(change: Change, body: support_bodies.ReasonBody) -> answers.Erased:
    """Stripe goes first, so that a refusal there leaves all as it was."""
    async with change.services.database.connection() as connection:
        account = await accounts.require(connection, change.account_id)
    if account.customer_id and change.services.gateway:
        await command(change.services, SubscriptionWorkflow.erase, change.request(Request))
    async with audited(change, "account.erased", reason=body.reason) as connection:
        await erasing.erase(connection, account.id, keeping_operation=change.operation_id)
    return answers.Erased(account_id=account.id)


async def approve(change: Change, body: support_bodies.ApprovalBody) -> answers.Reviews:
    about = {"reason": body.reason, "period_start": body.period_start, "amount_cents": body.amount_cents}
    async with audited(change, "overage.approved", **about) as connection:
        account, book = (
            await accounts.get(connection, change.account_id),
            await change.services.price_books.current(connection),
        )
        position = await load_position(connection, account, book, change.services.clock())
        windows = [window for window in position.unfinished_windows if window.start == body.period_start]
        if (window := max(windows, key=position.owed_in, default=None)) is None:
            raise NotFound(f"No window from {iso(body.period_start)} has overage waiting.")
        if (owed := position.owed_in(window)) != body.amount_cents:
            raise InvalidRequest.at("amount_cents", f"must be {owed}, which is the window's overage now")
        await overage.approve(connection, account.id, window, owed)
        await inbox.add_own(connection, account.id, "overage.approved")
        return reviews_in(await load_position(connection, account, book, position.now))


async def _note(change: Change, event_type: str, **data: object) -> None:
    """Before the workflow is asked, which may carry on after the request has timed out. It records the outcome."""
    async with audited(change, event_type, **data):
        pass
