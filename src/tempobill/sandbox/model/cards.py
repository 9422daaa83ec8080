"""Stripe's test cards and bank accounts, and the payment methods made from them."""

from dataclasses import dataclass

from tempobill.sandbox.core.account import Account, new_id
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj


@dataclass(frozen=True)
class Card:
    number: str
    token: str
    behaviour: str
    attaches: bool = True
    declines: bool = False
    needs_authentication: bool = False
    type: str = "card"

    @property
    def is_debit(self) -> bool:
        return self.type != "card"


PAYS = Card("4242424242424242", "pm_card_visa", "pays")
CARDS = (
    PAYS,
    Card("4000000000000002", "pm_card_chargeDeclined", "is declined", attaches=False, declines=True),
    Card("4000000000000341", "pm_card_chargeCustomerFail", "attaches, then fails", declines=True),
    Card("4000002760003184", "pm_card_authenticationRequired", "needs authentication", needs_authentication=True),
    Card("000123456789", "pm_usBankAccount_success", "ACH debit, pays in three days", type="us_bank_account"),
    Card(
        "000222222227",
        "pm_usBankAccount_insufficientFunds",
        "ACH debit, fails in three days",
        declines=True,
        type="us_bank_account",
    ),
    Card("DE89370400440532013000", "pm_success_de", "SEPA debit, pays in three days", type="sepa_debit"),
    Card("DE62370400440532013001", "pm_failed_de", "SEPA debit, fails in three days", declines=True, type="sepa_debit"),
)
BY_NUMBER = {card.number: card for card in CARDS}
BY_TOKEN = {card.token: card for card in CARDS}


def declined() -> ApiError:
    return ApiError(
        "Your card was declined.",
        status=402,
        kind="card_error",
        code="card_declined",
        decline_code="generic_decline",
    )


def unauthenticated() -> ApiError:
    return ApiError(
        "Your card was declined. This transaction requires authentication.",
        status=402,
        kind="card_error",
        code="authentication_required",
        decline_code="authentication_required",
    )


def numbered(number: str) -> Card:
    if card := BY_NUMBER.get(number.replace(" ", "")) or BY_TOKEN.get(number):
        return card
    raise ApiError(f"Use one of the test cards: {', '.join(BY_NUMBER)}.", param="card")


def debit_for(currency: str, *, fails: bool) -> Card:
    scheme = "sepa_debit" if currency == "eur" else "us_bank_account"
    return next(card for card in CARDS if card.type == scheme and card.declines == fails)


def is_debit(method: Obj) -> bool:
    return card_of(method).is_debit


def card_of(method: Obj) -> Card:
    return BY_NUMBER[method["_number"]]


def for_one_payment(account: Account, card: Card) -> Obj:
    """It belongs to no customer, so it cannot be charged again."""
    details = {} if card.is_debit else {"brand": "visa", "funding": "credit", "exp_month": 12, "exp_year": 2099}
    return account.create(
        "payment_method",
        id=new_id("pm"),
        type=card.type,
        customer=None,
        metadata={},
        _number=card.number,
        **{card.type: details | {"last4": card.number[-4:]}},
    )


def save(account: Account, card: Card, customer: str) -> Obj:
    method = for_one_payment(account, card)
    method["customer"] = customer
    return account.emit("payment_method.attached", method)


def detach(account: Account, method: Obj) -> Obj:
    customer = method["customer"]
    if customer is None:
        raise ApiError(f"The payment method {method['id']} is not attached to a customer.")
    settings = account.get_even_deleted("customer", customer)["invoice_settings"]
    for holder in (settings, *account.owned("subscription", customer), *_schedule_settings(account, customer)):
        if holder.get("default_payment_method") == method["id"]:
            holder["default_payment_method"] = None
    for each in account.owned("payment_method", customer):
        if each.get("_replaced_by") == method["id"]:
            del each["_replaced_by"]
    method["customer"] = None
    return account.emit("payment_method.detached", method, {"customer": customer})


def attach(account: Account, token: str, customer: str) -> Obj:
    """Like Stripe's, a test token makes a new payment method each time it is used."""
    if token not in BY_TOKEN:
        return attached(account, token, customer, "payment_method")
    if not BY_TOKEN[token].attaches:
        raise declined()
    return save(account, BY_TOKEN[token], customer)


def attached(account: Account, method_id: str, customer: str, param: str) -> Obj:
    method = account.get("payment_method", method_id, param)
    if method["customer"] != customer:
        raise ApiError(f"The payment method {method_id} is not attached to {customer}.", param=param)
    return method


def check_default(account: Account, params: Obj, customer: str) -> None:
    if method_id := params.get("default_payment_method"):
        attached(account, method_id, customer, "default_payment_method")


def first_usable(account: Account, customer: str, *preferred: str | None) -> Obj | None:
    """The first of the preferred methods, else the customer's default, or whatever has replaced it."""
    fallback = account.get_even_deleted("customer", customer)["invoice_settings"]["default_payment_method"]
    methods = (or_replacement(account, each) for each in (*preferred, fallback) if each)
    return next((method for method in methods if method["customer"]), None)


def or_replacement(account: Account, method_id: str) -> Obj:
    return account.get("payment_method", account.get("payment_method", method_id).get("_replaced_by", method_id))


def replace(account: Account, customer: Obj, card: Card) -> Obj:
    """Makes every future charge use this card, even one that names an earlier payment method."""
    earlier = account.owned("payment_method", customer["id"])
    method = save(account, card, customer["id"])
    for each in earlier:
        each["_replaced_by"] = method["id"]
    customer["invoice_settings"]["default_payment_method"] = method["id"]
    for subscription in account.owned("subscription", customer["id"]):
        if subscription["default_payment_method"] and not subscription["ended_at"]:
            subscription["default_payment_method"] = method["id"]
    for holder in _schedule_settings(account, customer["id"]):
        if holder.get("default_payment_method"):
            holder["default_payment_method"] = method["id"]
    return method


def _schedule_settings(account: Account, customer: str) -> list[Obj]:
    running = (each for each in account.owned("subscription_schedule", customer) if each["status"] == "active")
    return [holder for schedule in running for holder in (schedule["default_settings"], *schedule["phases"])]
