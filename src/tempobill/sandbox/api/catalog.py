"""Products, prices, coupons, promotion codes and tax rates."""

import secrets

from stripe import params as sdk

from tempobill.sandbox.api.routing import PAGING, Routes, matching, page
from tempobill.sandbox.core.account import Account, edit, new_id
from tempobill.sandbox.core.errors import ApiError, exactly_one, missing, not_modelled
from tempobill.sandbox.core.shapes import tombstone
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import currencies, discounts
from tempobill.sandbox.model.money import price_amounts

routes = Routes()
routes.retrieve("/v1/products", sdk.ProductRetrieveParams, "product")
routes.listing("/v1/products", sdk.ProductListParams, "product", "active")
routes.retrieve("/v1/prices", sdk.PriceRetrieveParams, "price")
routes.retrieve("/v1/tax_rates", sdk.TaxRateRetrieveParams, "tax_rate")
routes.listing("/v1/tax_rates", sdk.TaxRateListParams, "tax_rate", "active inclusive")
routes.retrieve("/v1/promotion_codes", sdk.PromotionCodeRetrieveParams, "promotion_code")

PRODUCT_FIELDS = ("active", "name", "description", "tax_code", "unit_label")


@routes("POST /v1/products", sdk.ProductCreateParams, f"id metadata {' '.join(PRODUCT_FIELDS)}")
def create_product(account: Account, params: Obj) -> Obj:
    product_id = account.claim_id("product", params, "prod")
    product = account.create("product", id=product_id, active=True, type="service", updated=account.now)
    return account.emit("product.created", edit(product, params, *PRODUCT_FIELDS))


@routes("POST /v1/products/{id}", sdk.ProductUpdateParams, f"metadata {' '.join(PRODUCT_FIELDS)}")
def update_product(account: Account, params: Obj, id_: str) -> Obj:
    product = edit(account.get("product", id_), params, *PRODUCT_FIELDS)
    product["updated"] = account.now
    return product


@routes("DELETE /v1/products/{id}", sdk.ProductDeleteParams)
def delete_product(account: Account, _: Obj, id_: str) -> Obj:
    product = account.get("product", id_)
    if any(price["product"] == id_ for price in account.store.select("price")):
        raise ApiError("This product cannot be deleted because it has one or more prices. Archive it instead.")
    account.store.remove(account.emit("product.deleted", product))
    return tombstone(product)


@routes(
    "POST /v1/prices",
    sdk.PriceCreateParams,
    """product currency unit_amount unit_amount_decimal lookup_key transfer_lookup_key nickname tax_behavior
    metadata billing_scheme=per_unit recurring.interval recurring.interval_count recurring.usage_type
    recurring.meter currency_options""",
)
def create_price(account: Account, params: Obj) -> Obj:
    exactly_one(params, "unit_amount", "unit_amount_decimal")
    if "product" not in params:
        raise missing("product")
    if "lookup_key" in params:
        _free_lookup_key(account, params)
    price = account.create(
        "price",
        id=new_id("price"),
        active=True,
        billing_scheme="per_unit",
        currency=currencies.code(params["currency"]),
        nickname=None,
        product=account.get("product", params["product"], "product")["id"],
        recurring=_recurring(account, params["recurring"]) if "recurring" in params else None,
        tax_behavior="unspecified",
        type="recurring" if "recurring" in params else "one_time",
        **price_amounts(params),
        _key=params.get("lookup_key"),
    )
    currencies.add_options(price, params.get("currency_options", {}))
    return account.emit("price.created", edit(price, params, "lookup_key", "nickname", "tax_behavior"))


@routes("POST /v1/prices/{id}", sdk.PriceUpdateParams, "active nickname metadata currency_options")
def update_price(account: Account, params: Obj, id_: str) -> Obj:
    price = account.get("price", id_)
    if params.get("currency_options", {}) is None:
        raise not_modelled("removing currency options", "currency_options")
    currencies.add_options(price, params.get("currency_options", {}))
    return edit(price, params, "active", "nickname")


def _free_lookup_key(account: Account, params: Obj) -> None:
    if holder := account.keyed("price", params["lookup_key"]):
        if not params.get("transfer_lookup_key"):
            raise ApiError(f"A price ({holder['id']}) already uses that lookup key.", param="lookup_key")
        holder.update(lookup_key=None, _key=None)


def _recurring(account: Account, given: Obj) -> Obj:
    recurring = {"interval_count": 1, "usage_type": "licensed", "meter": None} | given
    if recurring["interval_count"] == 0:
        raise ApiError("interval_count must be at least 1.", param="recurring[interval_count]")
    if (recurring["usage_type"] == "metered") != ("meter" in given):
        raise ApiError("A metered price needs a meter, and no other price takes one.", param="recurring[meter]")
    if "meter" in given:
        account.get("billing.meter", given["meter"], "recurring[meter]")
    return recurring


@routes("GET /v1/prices", sdk.PriceListParams, f"{PAGING} created lookup_keys active currency product type")
def list_prices(account: Account, params: Obj) -> Obj:
    if len(params.get("lookup_keys", [])) > 10:
        raise ApiError("At most 10 lookup keys can be given.", param="lookup_keys")
    keep = matching(params, "active", "currency", "product", "type")
    return page(account, "price", params, keep, keys=params.get("lookup_keys"))


COUPON_FIELDS = ("amount_off", "currency", "duration", "duration_in_months", "name", "percent_off")


@routes("POST /v1/coupons", sdk.CouponCreateParams, f"id metadata applies_to {' '.join(COUPON_FIELDS)}")
def create_coupon(account: Account, params: Obj) -> Obj:
    exactly_one(params, "percent_off", "amount_off")
    if not 0 < params.get("percent_off", 100) <= 100:
        raise ApiError("percent_off must be above 0 and at most 100.", param="percent_off")
    if "amount_off" in params and "currency" not in params:
        raise missing("currency")
    if (params.get("duration") == "repeating") != ("duration_in_months" in params):
        raise ApiError("duration_in_months goes with duration=repeating.", param="duration_in_months")
    if "currency" in params:
        params["currency"] = currencies.code(params["currency"])
    coupon_id = account.claim_id("coupon", params, "coupon")
    coupon = account.create("coupon", id=coupon_id, duration="once", times_redeemed=0, valid=True)
    if products := params.get("applies_to", {}).get("products"):
        coupon["_applies_to"] = {"products": [account.get("product", each, "applies_to")["id"] for each in products]}
    return account.emit("coupon.created", edit(coupon, params, *COUPON_FIELDS))


@routes("GET /v1/coupons/{id}", sdk.CouponRetrieveParams)
def retrieve_coupon(account: Account, _: Obj, id_: str) -> Obj:
    return discounts.live_coupon(account, id_)


@routes("GET /v1/coupons", sdk.CouponListParams, f"{PAGING} created")
def list_coupons(account: Account, params: Obj) -> Obj:
    return page(account, "coupon", params, lambda coupon: not coupon.get("_deleted"))


@routes("DELETE /v1/coupons/{id}", sdk.CouponDeleteParams)
def delete_coupon(account: Account, _: Obj, id_: str) -> Obj:
    coupon = discounts.live_coupon(account, id_)
    coupon.update(valid=False, _deleted=True)
    return tombstone(account.emit("coupon.deleted", coupon))


@routes("POST /v1/promotion_codes", sdk.PromotionCodeCreateParams, "promotion code metadata")
def create_promotion_code(account: Account, params: Obj) -> Obj:
    discounts.live_coupon(account, params["promotion"].get("coupon", ""), "promotion[coupon]")
    code = params.get("code") or secrets.token_hex(4).upper()
    if account.keyed("promotion_code", code.lower()):
        raise ApiError(f"An active promotion code with the code {code} already exists.", param="code")
    created = account.create(
        "promotion_code",
        id=new_id("promo"),
        active=True,
        code=code,
        restrictions={"first_time_transaction": False},
        times_redeemed=0,
        _key=code.lower(),
    )
    return account.emit("promotion_code.created", edit(created, params, "promotion"))


@routes("GET /v1/promotion_codes", sdk.PromotionCodeListParams, f"{PAGING} created active code coupon")
def list_promotion_codes(account: Account, params: Obj) -> Obj:
    def keep(code: Obj) -> bool:
        return params.get("active", True) and params.get("coupon") in (None, code["promotion"]["coupon"])

    keys = [params["code"].lower()] if "code" in params else None
    return page(account, "promotion_code", params, keep, keys=keys)


TAX_RATE_FIELDS = ("active", "country", "description", "display_name", "jurisdiction", "state", "tax_type")


@routes("POST /v1/tax_rates", sdk.TaxRateCreateParams, f"inclusive percentage metadata {' '.join(TAX_RATE_FIELDS)}")
def create_tax_rate(account: Account, params: Obj) -> Obj:
    if params["percentage"] > 100:
        raise ApiError("percentage must be between 0 and 100.", param="percentage")
    rate = account.create("tax_rate", id=new_id("txr"), active=True)
    return account.emit("tax_rate.created", edit(rate, params, "inclusive", "percentage", *TAX_RATE_FIELDS))


@routes("POST /v1/tax_rates/{id}", sdk.TaxRateUpdateParams, f"metadata {' '.join(TAX_RATE_FIELDS)}")
def update_tax_rate(account: Account, params: Obj, id_: str) -> Obj:
    return account.emit("tax_rate.updated", edit(account.get("tax_rate", id_), params, *TAX_RATE_FIELDS))
