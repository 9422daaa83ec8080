"""An invoice from finalization on: charged, retried, paid, voided or written off."""

from tempobill.sandbox.core.account import Account, new_id, set_timer
from tempobill.sandbox.core.clock import DAY, HOUR
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import (
    balances,
    cards,
    collection_method,
    discounts,
    drafts,
    finalization_errors,
    lines,
    payments,
    subscription_status,
)
from tempobill.sandbox.model.money import minimum_charge

RETRY_DAYS = (3, 5, 7, 10, 14)  # counted from the first failure
TIME_TO_PAY = 23 * HOUR  # for a first invoice, and for a pending update's


def finalize(account: Account, invoice: Obj, paid_with: Obj | None = None) -> None:
    """`paid_with` is the payment intent of a Checkout that has already taken the money."""
    if not paid_with and (failure := finalization_errors.attempt(account, invoice)):
        raise failure
    for line in invoice["lines"]:
        if line.get("_stretch"):
            lines.recount(account, invoice["customer"], line)
    drafts.add_up(account, invoice)
    discounts.spend(account, invoice)
    customer = account.get_even_deleted("customer", invoice["customer"])
    if paid_with:
        invoice.update(amount_due=invoice["total"], ending_balance=invoice["starting_balance"])
    else:
        _draw_on_balance(account, customer, invoice)
    customer["_invoices_numbered"] += 1
    invoice.update(
        amount_remaining=invoice["amount_due"],
        automatically_finalizes_at=None,
        effective_at=account.now,
        hosted_invoice_url=f"{account.url}/invoice/{invoice['id']}",
        invoice_pdf=f"{account.url}/invoice/{invoice['id']}/pdf",
        next_payment_attempt=None,
        number=f"{customer['invoice_prefix']}-{customer['_invoices_numbered']:04}",
        status="open",
        status_transitions={"finalized_at": account.now},
    )
    set_timer(invoice, "finalize", None)
    if invoice["amount_due"]:
        _open_payment(account, invoice, paid_with)
    subscription_status.on_finalized(account, invoice)
    account.emit("invoice.finalized", invoice)
    if paid_with or not invoice["amount_due"]:
        mark_paid(account, invoice)
    elif collection_method.is_sent(invoice):
        set_timer(invoice, "overdue", max(invoice["due_date"], account.now))
        if invoice["auto_advance"]:
            account.emit("invoice.sent", invoice)


def is_chargeable(invoice: Obj) -> bool:
    return bool(invoice["amount_due"] >= minimum_charge(invoice["currency"]))


def _draw_on_balance(account: Account, customer: Obj, invoice: Obj) -> None:
    """A credit, or a sum too small to charge, stays on the balance for the next invoice."""
    if not is_chargeable(invoice):
        invoice["amount_due"] = 0
    invoice["ending_balance"] = invoice["starting_balance"] + invoice["total"] - invoice["amount_due"]
    if moved := invoice["total"] - invoice["amount_due"]:
        kind = "invoice_too_small" if invoice["ending_balance"] > 0 else "applied_to_invoice"
        balances.move(account, customer, moved, invoice["currency"], kind, invoice=invoice["id"])


def _open_payment(account: Account, invoice: Obj, intent: Obj | None) -> None:
    amount, currency = invoice["amount_due"], invoice["currency"]
    intent = intent or payments.create_intent(account, invoice["customer"], amount, currency, {})
    payment = account.create(
        "invoice_payment",
        id=new_id("inpay"),
        amount_requested=amount,
        currency=currency,
        invoice=invoice["id"],
        is_default=True,
        payment={"type": "payment_intent", "payment_intent": intent["id"]},
        status="open",
        _key=invoice["id"],
        _owner=intent["id"],
    )
    invoice.update(_payment=payment["id"], _intent=intent["id"])


def method_for(account: Account, invoice: Obj) -> Obj | None:
    """A standalone invoice knows nothing of any subscription's card."""
    preferred = [invoice["default_payment_method"]]
    if invoice["_subscription"]:
        preferred.append(account.get("subscription", invoice["_subscription"])["default_payment_method"])
    return cards.first_usable(account, invoice["customer"], *preferred)


def advance(account: Account, invoice: Obj, *, retry: bool = True) -> ApiError | None:
    """Takes a draft as far as it goes by itself, and says why if its payment fails."""
    subscription = subscription_status.subscription_of(account, invoice)
    paused = ((subscription or {}).get("pause_collection") or {}).get("behavior")
    if paused == "keep_as_draft":
        drafts.finalize_at(invoice, None)
        return None
    invoice["auto_advance"] = retry
    if failure := finalization_errors.attempt(account, invoice):
        return failure
    finalize(account, invoice)
    if invoice["status"] != "open":
        return None
    if paused:
        (void if paused == "void" else mark_uncollectible)(account, invoice)
        return None
    return None if collection_method.is_sent(invoice) else collect(account, invoice)


def bill_at_once(account: Account, invoice: Obj, *, retry: bool) -> ApiError | None:
    """For the invoice that starts or changes a subscription. Only one that is sent stays a draft for the hour."""
    if not collection_method.is_sent(invoice):
        return advance(account, invoice, retry=retry)
    drafts.finalize_at(invoice, account.now + drafts.DRAFT_HOUR)
    return None


def collect(account: Account, invoice: Obj) -> ApiError | None:
    """An automatic attempt, and the scheduling of the next."""
    invoice["attempt_count"] += 1
    failure = _attempt(account, invoice, method_for(account, invoice), customer_present=False)
    if failure:
        _retry_later(account, invoice)
    return failure


def settle_debit(account: Account, invoice: Obj) -> None:
    intent = account.get("payment_intent", invoice["_intent"])
    fails = cards.card_of(account.get("payment_method", intent["payment_method"])).declines
    payments.conclude(account, intent, succeeded=not fails)
    if not fails:
        mark_paid(account, invoice)
    elif collection_method.is_sent(invoice):
        account.emit("invoice.payment_failed", invoice)
    elif invoice["billing_reason"] == "subscription_create":
        void(account, account.emit("invoice.payment_failed", invoice))
    else:
        _retry_later(account, invoice)


def _retry_later(account: Account, invoice: Obj) -> None:
    first_failure = invoice.setdefault("_first_failure", account.now)
    retry_at = None
    if invoice["auto_advance"] and not _needs_action(account, invoice):
        moments = (first_failure + days * DAY for days in RETRY_DAYS)
        retry_at = next((moment for moment in moments if moment > account.now), None)
        if retry_at is None:
            _give_up(account, invoice)
    collect_at(invoice, retry_at)
    _announce_failure(account, invoice)


def pay(account: Account, invoice: Obj, method: Obj | None, *, customer_present: bool) -> ApiError | None:
    """An attempt that somebody asked for. It leaves the retry schedule alone."""
    _require_payable(account, invoice, "paid")
    invoice["attempt_count"] = max(invoice["attempt_count"], 1)
    failure = _attempt(account, invoice, method, customer_present=customer_present)
    if failure:
        _announce_failure(account, invoice)
    return failure


def pay_in_person(account: Account, invoice: Obj, card: cards.Card) -> ApiError | None:
    """On the hosted page the customer can authenticate. The card pays this invoice and no later one."""
    return pay(account, invoice, cards.for_one_payment(account, card), customer_present=True)


def pay_out_of_band(account: Account, invoice: Obj) -> None:
    _require_payable(account, invoice, "paid")
    _cancel_payment(account, invoice)
    invoice["amount_paid_off_stripe"] = invoice["amount_due"]
    mark_paid(account, invoice)


def reduce(account: Account, invoice: Obj, amount: int) -> None:
    """Takes a credit note off what is still to be paid or, with a negative amount, puts it back."""
    _require_payable(account, invoice, "credited")
    invoice["amount_due"] = invoice["amount_remaining"] = invoice["amount_due"] - amount
    if invoice["amount_due"]:
        account.get("payment_intent", invoice["_intent"])["amount"] = invoice["amount_due"]
        account.get("invoice_payment", invoice["_payment"])["amount_requested"] = invoice["amount_due"]
    else:
        _cancel_payment(account, invoice)
        mark_paid(account, invoice)


def collect_at(invoice: Obj, moment: int | None) -> None:
    moment = None if collection_method.is_sent(invoice) else moment
    invoice["next_payment_attempt"] = moment
    set_timer(invoice, "collect", moment)


def set_auto_advance(account: Account, invoice: Obj, enabled: bool) -> None:
    if enabled == invoice["auto_advance"]:
        return
    if invoice["status"] == "draft":
        drafts.finalize_at(invoice, account.now + drafts.DRAFT_HOUR if enabled else None)
    elif invoice["status"] == "open":
        invoice["auto_advance"] = enabled
        collect_at(invoice, account.now if enabled and not _is_processing(account, invoice) else None)


def mark_paid(account: Account, invoice: Obj) -> None:
    invoice.update(amount_paid=invoice["amount_due"], amount_remaining=0, attempted=True)
    payment = account.get("invoice_payment", invoice["_payment"]) if "_payment" in invoice else None
    if payment and payment["status"] == "open":
        payment.update(status="paid", amount_paid=invoice["amount_due"], status_transitions={"paid_at": account.now})
    _close(account, invoice, "paid", "paid")
    if not invoice.get("amount_paid_off_stripe"):
        account.emit("invoice.payment_succeeded", invoice)


def void(account: Account, invoice: Obj) -> None:
    _require_payable(account, invoice, "voided")
    customer = account.get_even_deleted("customer", invoice["customer"])
    if drawn := invoice["starting_balance"] - invoice["ending_balance"]:
        balances.move(account, customer, drawn, invoice["currency"], "unapplied_from_invoice", invoice=invoice["id"])
    _cancel_payment(account, invoice)
    _close(account, invoice, "void", "voided")


def _cancel_payment(account: Account, invoice: Obj) -> None:
    account.get("invoice_payment", invoice["_payment"]).update(
        status="canceled", status_transitions={"canceled_at": account.now}
    )
    payments.cancel(account, account.get("payment_intent", invoice["_intent"]), "void_invoice")


def mark_uncollectible(account: Account, invoice: Obj) -> None:
    _require_payable(account, invoice, "marked uncollectible", statuses=("open",))
    _close(account, invoice, "uncollectible", "marked_uncollectible")


def drop_pending_update(account: Account, subscription: Obj) -> None:
    if subscription["pending_update"]:
        void(account, account.get("invoice", subscription["_pending"]["invoice"]))


def _attempt(account: Account, invoice: Obj, method: Obj | None, *, customer_present: bool) -> ApiError | None:
    invoice["attempted"] = True
    intent = account.get("payment_intent", invoice["_intent"])
    if method and cards.is_debit(method):
        subscription_status.on_debit_started(account, invoice)
        payments.submit(account, intent, method)
        collect_at(invoice, None)
        set_timer(invoice, "expire", None)
        set_timer(invoice, "settle_debit", account.now + payments.SETTLEMENT_DELAY)
        return None
    failure = payments.confirm(account, intent, method, customer_present=customer_present)
    if failure is None:
        mark_paid(account, invoice)
    return failure


def _announce_failure(account: Account, invoice: Obj) -> None:
    if invoice["status"] == "open" and not collection_method.is_sent(invoice):
        subscription_status.on_failed(account, invoice)
    account.emit("invoice.payment_failed", invoice)
    if _needs_action(account, invoice):
        account.emit("invoice.payment_action_required", invoice)


def _give_up(account: Account, invoice: Obj) -> None:
    invoice["auto_advance"] = False
    if subscription := subscription_status.subscription_of(account, invoice):
        set_timer(subscription, "retries_exhausted", account.now)


def _needs_action(account: Account, invoice: Obj) -> bool:
    return bool(account.get("payment_intent", invoice["_intent"])["status"] == "requires_action")


def _is_processing(account: Account, invoice: Obj) -> bool:
    return bool(account.get("payment_intent", invoice["_intent"])["status"] == "processing")


def _require_payable(
    account: Account, invoice: Obj, verb: str, statuses: tuple[str, ...] = ("open", "uncollectible")
) -> None:
    if invoice["status"] not in statuses:
        raise ApiError(f"An invoice that is {invoice['status']} cannot be {verb}.")
    if _is_processing(account, invoice):
        raise ApiError(f"A payment of this invoice is still processing, so it cannot be {verb}.")


def _close(account: Account, invoice: Obj, status: str, transition: str) -> None:
    invoice.update(status=status, auto_advance=False, next_payment_attempt=None, _timers={})
    invoice["status_transitions"][f"{transition}_at"] = account.now
    account.emit(f"invoice.{transition}", invoice)
    subscription_status.on_closed(account, invoice)
