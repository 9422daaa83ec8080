"""The `expand` parameter."""

from tempobill.sandbox.core.books import Books
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.shapes import list_of, show
from tempobill.sandbox.core.store import Obj, copy_of
from tempobill.sandbox.model import checkout, endings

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


def expanded(books: Books, shown: Obj, paths: list[str]) -> Obj:
    result = copy_of(shown) if paths else shown
    for path in paths:
        if path.count(".") >= DEEPEST:
            raise ApiError(f"At most {DEEPEST} levels can be expanded ({path}).", param="expand")
        _expand(books, result, path.split("."))
    return result


def _expand(books: Books, node: object, path: list[str]) -> None:
    if isinstance(node, list):
        for each in node:
            _expand(books, each, path)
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
        if products := books.get("coupon", node["id"]).get("_applies_to"):
            node[name] = products
        return
    if (included := _included(books, node, name)) is not None:
        node.setdefault(name, copy_of(show(books.store, list_of(included, ""))))
    elif name not in node or not (rest or name in LINKS):
        raise refusal
    elif name in LINKS:
        node[name] = _followed(books, LINKS[name], node[name])
    if rest:
        _expand(books, node[name], rest)


def _followed(books: Books, kind: str, link: object) -> object:
    if isinstance(link, list):
        return [_followed(books, kind, each) for each in link]
    if isinstance(link, str):
        return copy_of(show(books.store, books.get_even_deleted(kind, link)))
    return link


def _included(books: Books, node: Obj, name: str) -> list[Obj] | None:
    """The lists that an object carries only when asked."""
    match node.get("object"), name:
        case "invoice", "payments":
            return list(books.store.select("invoice_payment", keys=[node["id"]]))
        case "charge", "refunds":
            return list(books.store.select("refund", keys=[node["id"]]))
        case "customer", "subscriptions":
            return endings.live_subscriptions(books, node["id"])
        case "checkout.session", "line_items":
            return checkout.line_items(books.get("checkout.session", node["id"]))
    return None
