"""One high-volume meter and answers wrapped in `data`, under /api/v1/billing and /api/billing."""

from dateutil.relativedelta import relativedelta
from fastapi import Response

from tempobill.api import bodies
from tempobill.api.access import Manage, Read
from tempobill.api.dialects.dialect import Dialect, meters
from tempobill.api.dialects.translating import Answer, amend, by_meter, dialect_router, read
from tempobill.api.routes import catalog, subscriptions
from tempobill.billing import problems
from tempobill.billing.problems import Problem

router = dialect_router()

_FIRST_OF_NEXT_MONTH = relativedelta(months=1, day=1, hour=0, minute=0, second=0, microsecond=0)
_ERRORS: dict[type[Problem], tuple[int, str]] = {
    problems.InvalidPlan: (400, "INVALID_PLAN"),
    problems.NoStripeCustomer: (400, "NO_STRIPE_CUSTOMER"),
    problems.Forbidden: (403, "BILLING_FORBIDDEN"),
    problems.AccountNotFound: (404, "ORG_NOT_FOUND"),
    problems.CheckoutFailed: (500, "CHECKOUT_FAILED"),
    problems.PortalFailed: (500, "PORTAL_FAILED"),
    problems.InternalError: (500, "INTERNAL_ERROR"),
}


@router.get("/api/v1/billing")
@router.get("/api/billing")
async def get_billing(access: Read) -> Response:
    native = await subscriptions.get_dashboard(access)
    dashboard = read(native)
    subscription, traces = dashboard["subscription"], by_meter(dashboard["usage"]["items"])["traces"]
    is_live = subscription["id"] is not None
    period_end = subscription["current_period_end"] if is_live else access.services.clock() + _FIRST_OF_NEXT_MONTH
    data = {
        "subscription": {
            "plan": subscription["plan"],
            "status": subscription["status"],
            "currentPeriodEnd": period_end,
            "cancelAtPeriodEnd": subscription["cancel_at_period_end"],
            "stripeCustomerId": subscription["stripe_customer_id"] if is_live else None,
        },
        "usage": {"traces": traces["current"], "tracesLimit": traces["limit"]},
        "invoices": [],
    }
    return amend(native, {"success": True, "data": data})


@router.get("/api/v1/billing/plans")
@router.get("/api/billing/plans")
async def list_plans(access: Read) -> Response:
    native = await catalog.list_plans(access)
    return amend(native, {"success": True, "data": read(native)["plans"]})


@router.post("/api/v1/billing/checkout")
@router.post("/api/billing/checkout")
async def check_out(access: Manage, body: bodies.CheckoutBody) -> Response:
    native = await subscriptions.check_out(access, body)
    return amend(native, {"url": read(native)["checkout_url"]})


@router.post("/api/v1/billing/portal")
@router.post("/api/billing/portal")
async def open_portal(access: Manage, body: bodies.PortalBody) -> Response:
    native = await subscriptions.open_portal(access, body)
    return amend(native, {"url": read(native)["portal_url"]})


def _word_error(problem: Problem, body: Answer) -> tuple[int, Answer]:
    is_about_the_plan = isinstance(problem, problems.InvalidRequest) and problem.details.get("field") in (
        "plan",
        "planId",
    )
    kind = problems.InvalidPlan if is_about_the_plan else type(problem)
    status, code = _ERRORS.get(kind, (problem.status, problem.code))
    return status, body | {"success": False, "error": body["error"] | {"code": code}}


DIALECT = Dialect("traces", router, needs=meters("traces"), word_error=_word_error)
