from contextlib import suppress

from fastapi import Response
from starlette.background import BackgroundTask

from tempobill.activities.waking import wake_accounts_with_news
from tempobill.api import answers
from tempobill.api.call import CurrentCall, Shared
from tempobill.api.envelope import reply
from tempobill.api.openapi import header, public_errors, takes
from tempobill.api.routes.router import billing_router
from tempobill.billing.problems import (
    BillingDisabled,
    DependencyTimeout,
    InvalidRequest,
    InvalidSignature,
    StripeFailed,
)
from tempobill.payments.webhooks import verify
from tempobill.store.subscriptions import inbox

router = billing_router("Webhooks")


@router.post(
    "/stripe/webhook",
    response_model=answers.Received,
    responses=public_errors(InvalidSignature, BillingDisabled, InvalidRequest, StripeFailed, DependencyTimeout),
    openapi_extra=takes(header("Stripe-Signature", "Stripe's signature of the body, which is the event.")),
)
async def receive_stripe_event(call: CurrentCall) -> Response:
    """Stripe's signature stands in for the bearer token. Any correctly signed event is stored and acknowledged."""
    services = call.shared.services
    settings = services.settings
    if settings.self_hosted:
        raise BillingDisabled
    signature = call.header(b"stripe-signature") or ""
    notice = verify(call.body, signature, settings.stripe_webhook_secrets, livemode=settings.livemode)
    notice = await services.stripe.events.with_customer(notice)
    async with services.database.connection() as connection:
        call.account_id = await inbox.add(connection, notice)
    response = reply(answers.Received())
    if call.account_id:
        response.background = BackgroundTask(_hand_over, call.shared)
    return response


async def _hand_over(shared: Shared) -> None:
    """Only a head start, so a flood of events does not each make one. What this leaves, the worker's relay takes."""
    if not shared.waking_accounts.locked():
        async with shared.waking_accounts:
            with suppress(DependencyTimeout):
                await wake_accounts_with_news(shared.services)
