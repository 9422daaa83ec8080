"""Invoice items."""

from decimal import Decimal

from stripe import params as sdk

from tempobill.sandbox.api.routing import PAGING, Routes, page
from tempobill.sandbox.core.account import Account, merged_metadata, new_id
from tempobill.sandbox.core.errors import ApiError, at_most_one, exactly_one, missing
from tempobill.sandbox.core.shapes import tombstone
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import currencies, customers, discounts, drafts, items, lines, taxes
from tempobill.sandbox.model.money import price_amounts, round_half_up

routes = Routes()
routes.retrieve("/v1/invoiceitems", sdk.InvoiceItemRetrieveParams, "invoiceitem")

MOST_ITEMS = 250


@routes(
    "POST /v1/invoiceitems",
    sdk.InvoiceItemCreateParams,
    """customer invoice subscription amount currency description discountable period metadata tax_behavior
    discounts tax_rates pricing.price price_data quantity quantity_decimal unit_amount_decimal""",
)
def create_item(account: Account, params: Obj) -> Obj:
    customer = customers.named(account, params)
    line = _line(account, customer, params)
    line["discountable"] = params.get("discountable", line["discountable"])
    if params.get("discounts") and not line["discountable"]:
        raise ApiError("An item that is not discountable takes no discounts.", param="discounts")
    taxes.check_rates(account, params)
    line.update(
        discounts=discounts.redeem(account, params.get("discounts"), customer["id"], line["currency"]),
        metadata=merged_metadata({}, params),
        _tax_rates=params.get("tax_rates"),
    )
    if "tax_behavior" in params:
        line["_tax_inclusive"] = params["tax_behavior"] == "inclusive"
    if "subscription" in params:
        _of_customer(account, "subscription", params)
    item = drafts.create_item(account, customer["id"], line, params.get("subscription"))
    if "invoice" in params:
        invoice = drafts.require_draft(_of_customer(account, "invoice", params))
        if invoice["currency"] != item["currency"]:
            raise ApiError(f"The invoice is in {invoice['currency']}.", param="currency")
        if len(invoice["lines"]) >= MOST_ITEMS:
            raise ApiError(f"An invoice takes at most {MOST_ITEMS} items.", param="invoice")
        taxes.check_one_way(invoice["automatic_tax"], taxes.rates_named(params))
        drafts.take_items(account, invoice, [item])
    return account.emit("invoiceitem.created", item)


def _line(account: Account, customer: Obj, params: Obj) -> Obj:
    exactly_one(params, "amount", "pricing", "price_data", "unit_amount_decimal")
    at_most_one(params, "amount", "quantity", "quantity_decimal")
    period = params.get("period", {"start": account.now, "end": account.now})
    if period["end"] < period["start"]:
        raise ApiError("A period cannot end before it starts.", param="period")
    quantity = params.get("quantity_decimal", Decimal(params.get("quantity", 1)))
    if params.keys() & {"pricing", "price_data"}:
        item = {
            "price": currencies.price_in(_price(account, params), currencies.named(params), "currency"),
            "quantity": quantity,
        }
        line = lines.priced(account, item, lines.full_price(item), **period)
    else:
        currency = currencies.named(params) or customers.currency_of(account, customer)
        amount = params["amount"] if "amount" in params else round_half_up(params["unit_amount_decimal"] * quantity)
        line = lines.plain(amount, currency, None, **period)
    description = params.get("description", line["description"])
    return line | {"description": description, "quantity": int(quantity), "quantity_decimal": f"{quantity:f}"}


def _price(account: Account, params: Obj) -> Obj:
    if "pricing" in params:
        if "price" not in params["pricing"]:
            raise missing("pricing[price]")
        price = account.get("price", params["pricing"]["price"], "pricing[price]")
        items.check_on_sale(account, [params["pricing"]], "pricing[price]")
        if price["recurring"]:
            raise ApiError("An invoice item takes only a one-time price.", param="pricing[price]")
        return price
    given = params["price_data"]
    exactly_one(given, "unit_amount", "unit_amount_decimal")
    return account.create(
        "price",
        id=new_id("price"),
        active=False,
        billing_scheme="per_unit",
        currency=currencies.code(given["currency"], "price_data[currency]"),
        metadata={},
        nickname=None,
        product=account.get("product", given["product"], "price_data[product]")["id"],
        recurring=None,
        tax_behavior=given.get("tax_behavior", "unspecified"),
        type="one_time",
        **price_amounts(given),
    )


@routes("GET /v1/invoiceitems", sdk.InvoiceItemListParams, f"{PAGING} created customer invoice pending")
def list_items(account: Account, params: Obj) -> Obj:
    def keep(item: Obj) -> bool:
        pending = item["invoice"] is None
        return params.get("pending", pending) == pending and params.get("invoice") in (None, item["invoice"])

    owner = account.get("invoice", params["invoice"], "invoice")["customer"] if "invoice" in params else None
    return page(account, "invoiceitem", params, keep, owner=owner)


@routes("DELETE /v1/invoiceitems/{id}", sdk.InvoiceItemDeleteParams)
def delete_item(account: Account, _: Obj, id_: str) -> Obj:
    item = account.get("invoiceitem", id_)
    drafts.delete_item(account, item)
    return tombstone(item)


def _of_customer(account: Account, kind: str, params: Obj) -> Obj:
    obj = account.get(kind, params[kind], kind)
    if obj["customer"] != params["customer"]:
        raise ApiError(f"The {kind} belongs to another customer.", param=kind)
    return obj
