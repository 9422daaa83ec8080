"""Hosted agents with a daily allowance: one route that takes an `action`, for users signed in by a cookie."""

from typing import Annotated, Literal

from fastapi import Response
from pydantic import Field, TypeAdapter

from tempobill.api import bodies
from tempobill.api.access import Access, Admin, authorize_browser, require_registered
from tempobill.api.actions import subscribing
from tempobill.api.call import CurrentCall
from tempobill.api.dialects.dialect import Dialect, meters
from tempobill.api.dialects.translating import Answer, amend, by_meter, dialect_router, read
from tempobill.api.envelope import reply
from tempobill.api.fields import Id, Key, Name, Secret, checked
from tempobill.api.page import formats
from tempobill.api.routes import pricing_link, subscriptions, usage_balances
from tempobill.billing.problems import AccountNotFound, InvalidRequest, Problem

router = dialect_router()

_UNLIMITED = -1


class Action(bodies.Body):
    action: Literal["create-checkout", "enable-byok", "disable-byok", "get-usage", "buy-credits"]
    plan: Name | None = None
    pack: Id | None = None
    provider: Name | None = None
    api_key: Annotated[Secret | None, Field(alias="apiKey")] = None

    def needs(self, name: str) -> str:
        if (given := self.model_dump(by_alias=True)[name]) is None:
            raise InvalidRequest.at(name, "is required")
        return str(given)


class Deployment(bodies.Body):
    tier: Name
    customer_id: Annotated[Id | None, Field(alias="customerId")] = None
    stripe_customer_id: Annotated[Key | None, Field(alias="stripeCustomerId")] = None
    subscription_id: Annotated[Key | None, Field(alias="subscriptionId")] = None


_ACTION = TypeAdapter(Action)


@router.get("/api/billing")
async def get_billing(call: CurrentCall) -> Response:
    native = await subscriptions.get_dashboard(await authorize_browser(call, "read"))
    dashboard = read(native)
    added = {
        "plans": {plan["tier"]: _plan(plan) for plan in dashboard["plans"]["plans"] if plan["self_service"]},
        "currentPlan": dashboard["subscription"]["plan"],
        "subscriptionStatus": dashboard["subscription"]["status"],
        "byokEnabled": dashboard["byok_enabled"],
        "usage": dashboard["usage"] | _daily_usage(dashboard["usage"]),
    }
    return amend(native, added)


@router.post("/api/billing")
async def act(call: CurrentCall) -> Response:
    scope = "read" if call.json().get("action") == "get-usage" else "manage"
    access = await authorize_browser(call, scope)
    body = checked(_ACTION, call.json())
    match body.action:
        case "create-checkout":
            native = await subscriptions.check_out(access, bodies.CheckoutBody(plan=body.needs("plan")))
            return amend(native, {"url": read(native)["checkout_url"]})
        case "enable-byok":
            key = bodies.ByokBody(api_key=body.needs("apiKey"), provider=body.needs("provider"))
            native = await usage_balances.set_provider_key(access, key)
            return amend(native, {"success": True, "message": f"Your own {key.provider} key is now in use."})
        case "disable-byok":
            native = await usage_balances.remove_provider_key(access)
            return amend(native, {"success": True, "message": "Your own key is no longer in use."})
        case "get-usage":
            usage = read(await usage_balances.get_usage(access))
            return reply(usage | _daily_usage(usage) | {"resetsAt": "midnight UTC"})
        case "buy-credits":
            return await _buy_credits(access, body.needs("pack"))


router.get("/api/stripe/checkout")(pricing_link.follow_pricing_link)


@router.post("/api/subscriptions/deploy")
async def deploy(access: Admin, body: Deployment) -> Response:
    if not (customer_id := body.customer_id or body.stripe_customer_id):
        raise InvalidRequest.at("customerId", "is required, or else stripeCustomerId")
    access.named_account = access.call.account_id = await _account_of(access, body, customer_id)
    native = await subscriptions.assign_plan(access, bodies.AssignBody(plan=body.tier))
    assigned = read(native)
    added = {
        "success": True,
        "customerId": customer_id,
        "subscriptionId": body.subscription_id or assigned["subscription_id"],
        "tier": assigned["plan"],
        "resources": {name: str(size) for name, size in assigned["resources"].items()},
    }
    return amend(native, added)


async def _account_of(access: Access, body: Deployment, customer_id: str) -> str:
    """`customerId` is a Stripe customer's id if an account has that customer, and otherwise an account's own."""
    try:
        stripe_id = body.stripe_customer_id or customer_id
        own_id = access.named_account or (None if customer_id == stripe_id else customer_id)
        return await subscribing.account_of_customer(access.services, stripe_id, own_id)
    except AccountNotFound:
        if body.customer_id is None:
            raise
    if access.named_account not in (None, customer_id):
        raise InvalidRequest.at("customerId", "and X-Account-Id name different accounts")
    await require_registered(access.services, customer_id)
    return customer_id


async def _buy_credits(access: Access, pack_type: str) -> Response:
    native = await usage_balances.check_out_pack(access, bodies.PackCheckoutBody(pack_type=pack_type))
    catalog = (await access.services.price_book()).catalog
    pack = catalog.pack_named(pack_type)
    price = formats.price(pack.price_cents, catalog.currency)
    added = {"success": True, "credits": pack.grants.get("credits", 0), "price": price}
    return amend(native, added | {"url": read(native)["checkout_url"]})


def _plan(plan: Answer) -> Answer:
    return plan | {
        "name": plan["display_name"],
        "price": plan["price_monthly"],
        "agents": _count(plan["limits"]["agents"]),
        "features": formats.features(plan["features"]),
    }


def _daily_usage(usage: Answer) -> Answer:
    units = by_meter(usage["items"])["units"]
    return {"dailyUnits": _count(units["limit"]), "used": units["current"], "remaining": _count(units["remaining"])}


def _count(units: object) -> object:
    return _UNLIMITED if units is None else units


def _word_error(problem: Problem, body: Answer) -> tuple[int, Answer]:
    return 400 if isinstance(problem, InvalidRequest) else problem.status, body


DIALECT = Dialect(
    "agents",
    router,
    needs={
        **meters("agents", "credits"),
        "the daily meter `units`": lambda catalog: (units := catalog.meters.get("units")) and units.resets == "daily",
    },
    word_error=_word_error,
    settings={"redirects": "url", "require_idempotency_key": False},
    takes_cookie=True,
)
