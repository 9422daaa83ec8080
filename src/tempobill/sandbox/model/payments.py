"""Payment intents and their charges."""

from tempobill.sandbox.core.account import Account, new_id
from tempobill.sandbox.core.clock import DAY
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import cards

SETTLEMENT_DELAY = 3 * DAY
DEBIT_RETURNED = {"type": "card_error", "code": "insufficient_funds", "message": "The bank returned the debit."}


def create_intent(account: Account, customer: str, amount: int, currency: str, metadata: Obj) -> Obj:
    return account.create(
        "payment_intent",
        id=new_id("pi"),
        amount=amount,
        amount_capturable=0,
        amount_received=0,
        capture_method="automatic",
        confirmation_method="automatic",
        currency=currency,
        customer=customer,
        latest_charge=None,
        metadata=metadata,
        payment_method_types=["card"],
        status="requires_payment_method",
    )


def obstacle(method: Obj | None, *, customer_present: bool = False) -> ApiError | None:
    """Why a charge on this method would fail at once. Test cards always do the same, so it is known beforehand."""
    if method is None:
        return ApiError("This customer has no default payment method.", code="resource_missing")
    card = cards.card_of(method)
    if card.declines and not card.is_debit:
        return cards.declined()
    if card.needs_authentication and not customer_present:
        return ApiError(
            "This payment needs the customer to authenticate.",
            status=402,
            kind="card_error",
            code="invoice_payment_intent_requires_action",
        )
    return None


def is_for_want_of_a_method(failure: ApiError) -> bool:
    return bool(failure.body["error"].get("code") == "resource_missing")


def confirm(account: Account, intent: Obj, method: Obj | None, *, customer_present: bool) -> ApiError | None:
    failure = obstacle(method, customer_present=customer_present)
    if method is None:
        return failure
    if failure and not cards.card_of(method).declines:
        intent.update(status="requires_action", payment_method=method["id"], last_payment_error=None)
        account.emit("payment_intent.requires_action", intent)
    else:
        submit(account, intent, method)
        conclude(account, intent, succeeded=failure is None)
    return failure


def submit(account: Account, intent: Obj, method: Obj) -> None:
    """Starts a charge. A card's is concluded at once, a delayed method's days later."""
    charge = account.create(
        "charge",
        id=new_id("ch"),
        amount=intent["amount"],
        amount_captured=0,
        amount_refunded=0,
        captured=False,
        currency=intent["currency"],
        customer=intent["customer"],
        description=intent.get("description"),
        disputed=False,
        metadata=dict(intent["metadata"]),
        paid=False,
        payment_intent=intent["id"],
        payment_method=method["id"],
        refunded=False,
        status="pending",
        _key=intent["id"],
    )
    intent.update(status="processing", latest_charge=charge["id"], payment_method=method["id"], last_payment_error=None)
    intent["payment_method_types"] = [method["type"]]
    if cards.is_debit(method):
        account.emit("payment_intent.processing", intent)


def conclude(account: Account, intent: Obj, *, succeeded: bool) -> None:
    charge = account.get("charge", intent["latest_charge"])
    if not succeeded:
        by_debit = cards.is_debit(account.get("payment_method", charge["payment_method"]))
        fail(account, intent, DEBIT_RETURNED if by_debit else cards.declined().body["error"])
        return
    charge.update(status="succeeded", paid=True, captured=True, amount_captured=charge["amount"])
    intent.update(status="succeeded", amount_received=intent["amount"])
    account.emit("charge.succeeded", charge)
    account.emit("payment_intent.succeeded", intent)


def fail(account: Account, intent: Obj, error: Obj) -> None:
    charge = account.get("charge", intent["latest_charge"])
    charge.update(status="failed", failure_code=error["code"], failure_message=error["message"])
    intent.update(status="requires_payment_method", payment_method=None, last_payment_error=error)
    account.emit("charge.failed", charge)
    account.emit("payment_intent.payment_failed", intent)


def cancel(account: Account, intent: Obj, reason: str | None) -> None:
    intent.update(status="canceled", canceled_at=account.now, cancellation_reason=reason)
    account.emit("payment_intent.canceled", intent)
