"""The `expand` parameter."""

from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.shapes import list_of, show
from tempobill.sandbox.core.store import Obj, copy_of
from tempobill.sandbox.model import cancellations, checkout, currencies

DEEPEST = 4

LINKS = {
    **{kind: kind for kind in ("charge", "coupon", "customer", "discount", "invoice", "payment_intent")},
    **{kind: kind for kind in ("payment_method", "price", "product", "promotion_code", "subscription")},
    **{kind: kind for kind in ("credit_note", "customer_balance_transaction", "refund", "tax_rate")},
    "default_payment_method": "payment_method",
    "discounts": "discount",
    "latest_charge": "charge",
    "latest_invoice": "invoice",
    "schedule": "subscription_schedule",
}


def expanded(account: Account, shown: Obj, paths: list[str]) -> Obj:
    result = copy_of(shown) if paths else shown
    for path in paths:
        if path.count(".") >= DEEPEST:
            raise ApiError(f"At most {DEEPEST} levels can be expanded ({path}).", param="expand")
        _expand(account, result, path.split("."))
    return result


def _expand(account: Account, node: object, path: list[str]) -> None:
    if isinstance(node, list):
        for each in node:
            _expand(account, each, path)
        return
    if node is None:
        return
    name, *rest = path
    refusal = ApiError(f"This property cannot be expanded ({name}).", param="expand")
    if not isinstance(node, dict):
        raise refusal
    if node.get("deleted"):
        return
    if (node.get("object"), name) == ("coupon", "applies_to") and not rest:
        if products := account.get("coupon", node["id"]).get("_applies_to"):
            node[name] = products
        return
    if (node.get("object"), name) == ("price", "currency_options") and not rest:
        node[name] = currencies.options_of(account.get("price", node["id"]))
        return
    if (included := _included(account, node, name)) is not None:
        node.setdefault(name, copy_of(show(account.store, list_of(included, ""))))
    elif name not in node or not (rest or name in LINKS):
        raise refusal
    elif name in LINKS:
        node[name] = _followed(account, LINKS[name], node[name])
    if rest:
        _expand(account, node[name], rest)


def _followed(account: Account, kind: str, link: object) -> object:
    if isinstance(link, list):
        return [_followed(account, kind, each) for each in link]
    if isinstance(link, str):
        return copy_of(show(account.store, account.get_even_deleted(kind, link)))
    return link


def _included(account: Account, node: Obj, name: str) -> list[Obj] | None:
    """The lists that an object carries only when asked."""
    match node.get("object"), name:
        case "invoice", "payments":
            return list(account.store.select("invoice_payment", keys=[node["id"]]))
        case "charge", "refunds":
            return list(account.store.select("refund", keys=[node["id"]]))
        case "customer", "subscriptions":
            return cancellations.live_subscriptions(account, node["id"])
        case "checkout.session", "line_items":
            return checkout.line_items(account.get("checkout.session", node["id"]))
    return None
