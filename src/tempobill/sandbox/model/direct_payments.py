"""Payment intents that a caller makes and confirms itself, with no invoice or Checkout behind them."""

from tempobill.sandbox.core.account import Account, edit, set_timer
from tempobill.sandbox.core.errors import ApiError, missing, not_modelled
from tempobill.sandbox.core.shapes import show
from tempobill.sandbox.core.store import Obj, copy_of
from tempobill.sandbox.model import cards, currencies, customers, payments
from tempobill.sandbox.model.money import check_chargeable

ONLY_WHEN_CONFIRMING = {"error_on_requires_action", "off_session", "return_url"}
UNSETTLED = ("requires_action", "requires_confirmation", "requires_payment_method")


def create(account: Account, params: Obj) -> Obj | ApiError:
    if not params.get("confirm") and (refused := params.keys() & ONLY_WHEN_CONFIRMING):
        raise ApiError(f"{min(refused)} can only be used with confirm=true.", param=min(refused))
    customer, currency = customers.named(account, params), currencies.code(params["currency"])
    check_chargeable(params["amount"], currency)
    intent = payments.create_intent(account, customer["id"], params["amount"], currency, {})
    intent.update(automatic_payment_methods={"enabled": True, "allow_redirects": "always"}, _direct=True)
    intent["automatic_payment_methods"] |= params.get("automatic_payment_methods", {})
    edit(intent, params, "allowed_payment_method_types", "description")
    _choose_method(account, intent, params)
    account.emit("payment_intent.created", intent)
    return confirm(account, intent, params) if params.get("confirm") else intent


def confirm(account: Account, intent: Obj, params: Obj) -> Obj | ApiError:
    """The customer's default payment method is for invoices, and is never looked at here."""
    _require_unsettled(intent, "confirmed")
    account.get("customer", intent["customer"], "customer")
    _choose_method(account, intent, params)
    if not intent.get("payment_method"):
        raise missing("payment_method")
    named = cards.attached(account, intent["payment_method"], intent["customer"], "payment_method")
    method = cards.or_replacement(account, named["id"])
    if method["type"] not in (intent.get("allowed_payment_method_types") or [method["type"]]):
        raise ApiError(f"This PaymentIntent does not allow a {method['type']}.", param="payment_method")
    may_redirect = intent["automatic_payment_methods"]["allow_redirects"] == "always"
    if may_redirect and not params.get("off_session") and "return_url" not in params:
        raise ApiError(
            "Some payment methods redirect the customer, so pass return_url, off_session=true or "
            "automatic_payment_methods[allow_redirects]=never.",
            param="return_url",
        )
    can_ask = not (params.get("off_session") or params.get("error_on_requires_action"))
    return _charge(account, intent, method, can_ask=can_ask)


def settle_debit(account: Account, intent: Obj) -> None:
    fails = cards.card_of(account.get("payment_method", intent["payment_method"])).declines
    payments.conclude(account, intent, succeeded=not fails)


def cancel(account: Account, intent: Obj, reason: str | None) -> Obj:
    _require_unsettled(intent, "canceled")
    payments.cancel(account, intent, reason)
    return intent


def _charge(account: Account, intent: Obj, method: Obj, *, can_ask: bool) -> Obj | ApiError:
    card = cards.card_of(method)
    if card.needs_authentication and can_ask:
        payments.confirm(account, intent, method, customer_present=False)
        return intent
    payments.submit(account, intent, method)
    if card.is_debit:
        set_timer(intent, "settle_payment", account.now + payments.SETTLEMENT_DELAY)
        return intent
    if not (card.declines or card.needs_authentication):
        payments.conclude(account, intent, succeeded=True)
        return intent
    failure = cards.declined() if card.declines else cards.unauthenticated()
    payments.fail(account, intent, dict(failure.body["error"]))
    failure.body["error"] |= {
        "charge": intent["latest_charge"],
        "payment_intent": copy_of(show(account.store, intent)),
        "payment_method": copy_of(show(account.store, method)),
    }
    return failure


def _choose_method(account: Account, intent: Obj, params: Obj) -> None:
    if "payment_method" in params:
        method = cards.attached(account, params["payment_method"], intent["customer"], "payment_method")
        intent.update(payment_method=method["id"], status="requires_confirmation")


def _require_unsettled(intent: Obj, verb: str) -> None:
    if not intent.get("_direct"):
        raise not_modelled(f"a PaymentIntent of an invoice or a Checkout being {verb} directly", "id")
    if intent["status"] not in UNSETTLED:
        raise ApiError(
            f"A PaymentIntent with the status {intent['status']} cannot be {verb}.",
            code="payment_intent_unexpected_state",
        )
