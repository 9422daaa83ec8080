"""What is used and left, and the packs, cap and provider key that bear on it."""

from functools import partial
from typing import Annotated

from fastapi import Query, Response

from tempobill.api import answers, bodies
from tempobill.api.access import Admin, Manage, Read
from tempobill.api.actions import buying, configuring, links, topping_up
from tempobill.api.envelope import reply
from tempobill.api.fields import Name, RangeEnd, RangeStart
from tempobill.api.idempotency import Change, once
from tempobill.api.openapi import change_errors, errors
from tempobill.api.routes.router import TAKES_IDEMPOTENCY_KEY, billing_router
from tempobill.api.routes.shared import checkout_errors, with_stripe
from tempobill.api.views import meters, top_ups
from tempobill.api.views.reading import read_account
from tempobill.billing import problems
from tempobill.billing.problems import NotFound, UnknownEvent

reads = billing_router("Reads")
changes = billing_router("Changes", TAKES_IDEMPOTENCY_KEY)
backend = billing_router("Backend only")
ROUTERS = [reads, changes, backend]

Meter = Annotated[Name | None, Query(description="A meter's key.")]


@reads.get("/usage", response_model=answers.Usage, responses=errors())
async def get_usage(access: Read) -> Response:
    """Each meter in its present window, and the overage so far."""
    return reply(await meters.usage(await access.glance(with_books=True)))


@reads.get("/usage/history", response_model=answers.UsageHistory, responses=errors(UnknownEvent))
async def get_usage_history(
    access: Read,
    start: Annotated[RangeStart | None, Query(alias="from", description="A day, or a time.")] = None,
    end: Annotated[RangeEnd | None, Query(alias="to", description="A day (included), or a time (excluded).")] = None,
    meter: Meter = None,
) -> Response:
    """Units per UTC day and event; by default, in the present monthly window."""
    async with read_account(access.services, access.account_id) as reading:
        return reply(await meters.history(reading, start, end, meter))


@reads.get("/credits", response_model=answers.Credits, responses=errors(UnknownEvent))
async def get_credits(access: Read, meter: Meter = None) -> Response:
    """One meter's allowance and packs together; by default, the catalogue's `credits_meter`."""
    return reply(await meters.credits(await access.glance(with_books=True), meter))


@reads.get("/boosts", response_model=answers.Boosts, responses=errors())
async def list_boosts(
    access: Read, include_inactive: Annotated[bool, Query(description="Also list those spent or expired.")] = False
) -> Response:
    """Packs that have units left and have not expired."""
    async with read_account(access.services, access.account_id) as reading:
        return reply(await meters.boosts(reading, include_inactive=include_inactive))


@reads.get("/compute", response_model=answers.Compute, responses=errors(NotFound))
async def get_compute(access: Read) -> Response:
    """The token and cost budgets of the catalogue's `[compute]`, and the worse of their levels."""
    return reply(await meters.compute(await access.glance(with_books=True)))


@changes.post("/boost/checkout", response_model=answers.CheckoutOpened, responses=checkout_errors(problems.InvalidPack))
async def check_out_pack(access: Manage, body: bodies.PackCheckoutBody) -> Response:
    """Opens a Checkout for a pack, which is granted once it is paid."""
    return_links = links.return_links(with_stripe(access).services.settings, body)

    async def work(change: Change) -> answers.CheckoutOpened:
        opened = await buying.buy_pack(
            change, body.pack_type, return_links, body.quantity, body.currency, body.save_card
        )
        return await buying.as_asked(change, opened, body)

    return await once(access, work, key_may_be_required=True)


@reads.get("/auto-top-up", response_model=answers.AutoTopUp, responses=errors())
async def get_auto_top_up(access: Read) -> Response:
    """What auto top-up is set to, and where it stands."""
    async with read_account(access.services, access.account_id) as reading:
        return reply(await top_ups.auto_top_up(reading))


@changes.put(
    "/auto-top-up",
    response_model=answers.AutoTopUp,
    responses=change_errors(
        problems.InvalidPack, problems.NoSavedCard, problems.BillingDisabled, problems.StripeFailed
    ),
)
async def set_auto_top_up(access: Manage, body: bodies.AutoTopUpBody) -> Response:
    """Buys a pack with the saved card whenever its meter runs low. This also restarts one that has stopped."""
    return await once(with_stripe(access), partial(topping_up.set_auto_top_up, body=body))


@changes.delete("/auto-top-up", response_model=answers.AutoTopUp, responses=change_errors())
async def end_auto_top_up(access: Manage, _body: bodies.NoBody = None) -> Response:
    """Ends auto top-up, and withdraws a top-up that has not been charged yet."""
    return await once(access, topping_up.end_auto_top_up)


@changes.put("/spend-cap", response_model=answers.SpendCap, responses=change_errors())
async def set_spend_cap(access: Manage, body: bodies.SpendCapBody) -> Response:
    """Caps the overage of each monthly window."""
    return await once(access, partial(configuring.set_spend_cap, cents=body.amount_cents))


@reads.get("/limits", response_model=answers.LimitsInForce, responses=errors())
async def list_limits(access: Read) -> Response:
    """The plan's limits and the account's own, each with its present period."""
    async with read_account(access.services, access.account_id) as reading:
        return reply(await meters.limits(reading))


@changes.put("/limits", response_model=answers.LimitsInForce, responses=change_errors(UnknownEvent))
async def set_limits(access: Manage, body: bodies.LimitsBody) -> Response:
    """Sets the account's own limits, which apply beside its plan's. What is already used in a period counts."""
    return await once(access, partial(configuring.set_limits, body=body))


@changes.put("/byok", response_model=answers.Byok, responses=change_errors(problems.NotFound))
async def set_provider_key(access: Manage, body: bodies.ByokBody) -> Response:
    """Stores the account's own provider key, encrypted. Meters marked `byok_exempt` then draw nothing."""
    return await once(access, partial(configuring.set_provider_key, body=body))


@changes.delete("/byok", response_model=answers.Byok, responses=change_errors())
async def remove_provider_key(access: Manage, _body: bodies.NoBody = None) -> Response:
    """Forgets the account's provider key."""
    return await once(access, configuring.remove_provider_key)


@backend.get("/byok", response_model=answers.ProviderKey, responses=errors(problems.NotFound))
async def get_provider_key(access: Admin) -> Response:
    """The account's provider key, for the backend that calls the provider. Each read is audited."""
    return reply(await configuring.reveal_provider_key(access.services, access.account_id, access.caller.actor))
