"""Workspaces with monthly credits, boosts and a compute budget, under /api/billing."""

import uuid

from fastapi import Response

from tempobill.api.access import Access, Read
from tempobill.api.dialects.dialect import Dialect, meters
from tempobill.api.dialects.translating import Answer, amend, by_meter, dialect_router, read
from tempobill.api.routes import catalog, subscriptions, usage_balances

router = dialect_router()

_LIMITS = {
    "max_workspaces": "workspaces",
    "max_seats_per_workspace": "seats",
    "max_research_sources": "file_upload",
    "max_agent_runs": "agent_run",
    "max_documents": "document_draft",
}
_FEATURES = ("has_integrations", "has_github", "has_api_access")
_BOOSTED = {"agent_runs": "agent_run", "tokens": "tokens"}
_SUBSCRIPTION_IDS = uuid.UUID("6d0e5a0c-3b1f-4c57-9a44-8f1c2b7e9d30")


@router.get("/api/billing/plans")
async def list_plans(access: Read) -> Response:
    native = await catalog.list_plans(access)
    default_plan = (await access.services.price_book()).catalog.default_plan
    return amend(native, {"plans": [_plan(plan, default_plan) for plan in read(native)["plans"]]})


@router.get("/api/billing/subscription")
async def get_subscription(access: Read) -> Response:
    native = await subscriptions.get_subscription(access)
    subscription = read(native)
    stable_id = str(uuid.uuid5(_SUBSCRIPTION_IDS, access.account_id))
    limits = _limits(subscription["plan"], subscription)
    return amend(native, {"id": stable_id, "workspace_id": access.account_id, "limits": limits})


@router.get("/api/billing/credits")
async def get_credits(access: Read, meter: usage_balances.Meter = None) -> Response:
    return _of_workspace(access, await usage_balances.get_credits(access, meter))


@router.get("/api/billing/usage")
async def get_usage(access: Read) -> Response:
    return _of_workspace(access, await usage_balances.get_usage(access))


@router.get("/api/billing/compute")
async def get_compute(access: Read) -> Response:
    return _of_workspace(access, await usage_balances.get_compute(access))


@router.get("/api/billing/boosts")
async def list_boosts(access: Read, include_inactive: bool = False) -> Response:
    native = await usage_balances.list_boosts(access, include_inactive)
    return amend(native, {"boosts": [_boost(boost) for boost in read(native)["boosts"]]})


router.post("/api/billing/checkout")(subscriptions.check_out)
router.post("/api/billing/boost/checkout")(usage_balances.check_out_pack)
router.post("/api/billing/portal")(subscriptions.open_portal)
router.post("/api/billing/sync")(subscriptions.sync_subscription)


def _of_workspace(access: Access, native: Response) -> Response:
    return amend(native, {"workspace_id": access.account_id})


def _plan(plan: Answer, default_plan: str) -> Answer:
    free = {"price_monthly": 0, "price_yearly": 0} if plan["tier"] == default_plan else {}
    return plan | free | {"limits": _limits(plan["tier"], plan)}


def _limits(tier: str, plan: Answer) -> Answer:
    return {
        **plan["limits"],
        "tier": tier,
        **{name: plan["limits"].get(meter, 0) for name, meter in _LIMITS.items()},
        **{name: bool(plan["features"].get(name)) for name in _FEATURES},
    }


def _boost(boost: Answer) -> Answer:
    grants = by_meter(boost["grants"])
    return boost | {
        f"{name}_{figure}": grants[meter][figure] if meter in grants else 0
        for name, meter in _BOOSTED.items()
        for figure in ("added", "used", "remaining")
    }


DIALECT = Dialect(
    "credits",
    router,
    needs={
        **meters(*_LIMITS.values(), "tokens"),
        "a `credits_meter`": lambda catalog: catalog.credits_meter,
        "a `[compute]` table": lambda catalog: catalog.compute,
    },
)
