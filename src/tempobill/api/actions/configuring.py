"""An account's own settings: contact details, spend cap, limits and provider key."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from tempobill.activities.messages import Request
from tempobill.api import answers
from tempobill.api.bodies import AccountBody, ByokBody, LimitsBody, OwnLimit
from tempobill.api.idempotency import Change
from tempobill.api.views import meters
from tempobill.api.views.reading import read_account
from tempobill.billing.catalog.limits import Limit, OwnLimits
from tempobill.billing.catalog.plans import Catalog
from tempobill.billing.problems import InvalidRequest, NotFound
from tempobill.billing.trail.event_types import Happening
from tempobill.services import Services
from tempobill.store import operations
from tempobill.store.database import Connection
from tempobill.store.subscriptions import accounts
from tempobill.store.trail import events
from tempobill.workflows.commands import command
from tempobill.workflows.subscription import SubscriptionWorkflow


async def set_contact(change: Change, body: AccountBody) -> answers.Account:
    async with audited(change, "account.updated") as connection:
        account = await accounts.get(connection, change.account_id)
        name = body.name or account.name
        # An empty string is stored as it is, since it also clears Stripe's. None leaves what Checkout collected.
        email = account.email if body.email is None else body.email
        await accounts.set_contact(connection, account.id, name, email)
    if account.customer_id and change.services.gateway:
        await command(change.services, SubscriptionWorkflow.update_customer, change.request(Request))
    return answers.Account(account_id=account.id, name=name, email=email or None)


async def set_spend_cap(change: Change, cents: int | None) -> answers.SpendCap:
    async with audited(change, "spend_cap.changed", amount_cents=cents) as connection:
        await accounts.set_spend_cap(connection, change.account_id, cents)
    return answers.SpendCap(amount_cents=cents)


async def set_limits(change: Change, body: LimitsBody) -> answers.LimitsInForce:
    catalog = (await change.services.price_book()).catalog
    limits = tuple(_own_limit(given, f"limits.{index}", catalog) for index, given in enumerate(body.limits))
    async with audited(change, "limits.changed", limits=[limit.model_dump() for limit in limits]) as connection:
        edition = (await accounts.get(connection, change.account_id)).own_limits.edition + 1
        await accounts.set_limits(connection, change.account_id, OwnLimits(limits=limits, edition=edition))
    async with read_account(change.services, change.account_id) as reading:
        return await meters.limits(reading)


def _own_limit(given: OwnLimit, field: str, catalog: Catalog) -> Limit:
    meter = catalog.meter_named(given.meter)
    if meter.resets == "never":
        raise InvalidRequest.at(f"{field}.meter", "never resets, so it cannot have a limit for a period")
    if given.subject and given.each not in (None, "subject"):
        raise InvalidRequest.at(f"{field}.each", 'must be "subject", or be left out, since the limit names one')
    each = given.each or ("subject" if given.subject else "account")
    return Limit(meter=meter.key, most=given.most, per=given.per, each=each, subject=given.subject)


async def set_provider_key(change: Change, body: ByokBody) -> answers.Byok:
    vault = change.services.vault
    if not vault.has_lasting_key:
        raise NotFound("Provider keys are not accepted until TEMPOBILL_ENCRYPTION_KEYS is set.")
    async with audited(change, "byok.enabled", provider=body.provider) as connection:
        await accounts.set_byok(connection, change.account_id, body.provider, vault.seal(body.api_key))
    return answers.Byok(byok_enabled=True, provider=body.provider)


async def remove_provider_key(change: Change) -> answers.Byok:
    async with audited(change, "byok.disabled") as connection:
        await accounts.set_byok(connection, change.account_id, None, None)
    return answers.Byok(byok_enabled=False, provider=None)


async def reveal_provider_key(services: Services, account_id: str, actor: str) -> answers.ProviderKey:
    async with services.database.transaction() as connection:
        if not (stored := await accounts.provider_key(connection, account_id)):
            raise NotFound("The account has no provider key.")
        provider, sealed = stored
        happening = Happening("byok.read", {"provider": provider})
        await events.record(connection, account_id, [happening], services.clock(), actor)
    return answers.ProviderKey(provider=provider, api_key=services.vault.open(sealed))


@asynccontextmanager
async def audited(change: Change, event_type: str, **data: object) -> AsyncIterator[Connection]:
    """A transaction that holds the account's lock, and records who made the change."""
    async with change.services.database.transaction() as connection:
        await accounts.lock(connection, change.account_id)
        yield connection
        actor = (await operations.get(connection, change.operation_id)).actor
        happening = Happening(event_type, data, change.operation_id)
        await events.record(connection, change.account_id, [happening], change.services.clock(), actor)
