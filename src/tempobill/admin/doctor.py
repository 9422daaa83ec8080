"""Checks an installation, from its settings to Stripe's webhook endpoint."""

import asyncio
from collections.abc import Awaitable, Callable
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from temporalio.api.enums.v1 import TaskQueueType
from temporalio.api.taskqueue.v1 import TaskQueue
from temporalio.api.workflowservice.v1 import DescribeNamespaceRequest, DescribeTaskQueueRequest
from temporalio.client import Client
from temporalio.service import RPCError

from tempobill.activities.waking import RPC_TIMEOUT
from tempobill.billing.problems import Problem, SetupError
from tempobill.runtime.temporal import connect_temporal
from tempobill.services import Services
from tempobill.store import schema, server
from tempobill.store.trail import outbox
from tempobill.workflows.namespace import schedule_id

# A worker's poll is open for up to a minute, and Temporal lists it for five.
_LAST_POLL_WITHIN = timedelta(seconds=75)
# A check is skipped if the one that it builds on has not passed.
_BUILDS_ON = {
    "Migrations": "PostgreSQL",
    "Catalogue": "Migrations",
    "Worker": "Temporal",
    "Stripe": "Catalogue",
    "Standby": "PostgreSQL",
    "Outbound webhooks": "Migrations",
}


class Finding(NamedTuple):
    check: str
    result: Literal["ok", "advice", "failed", "skipped"]
    detail: str


class _Advice(Exception):
    """The installation works, but would be safer otherwise."""


async def examine(services: Services) -> list[Finding]:
    checks: dict[str, Callable[[Services], Awaitable[str]]] = {
        "Settings": _settings,
        "PostgreSQL": _database,
        "Standby": _standby,
        "Migrations": _migrations,
        "Catalogue": _catalog,
        "Temporal": _temporal,
        "Worker": _worker,
    }
    settings = services.settings
    if not settings.self_hosted:
        checks |= {"Stripe": _stripe, "Webhook endpoint": _webhook_endpoint}
    if settings.database_read_url:
        checks["Replica"] = _replica
    if settings.outbound_webhook_url:
        checks["Outbound webhooks"] = _outbound_webhooks
    if settings.admin_emails:
        checks["Admin addresses"] = _admin_addresses
    findings: dict[str, Finding] = {}
    for name, check in checks.items():
        if (needed := _BUILDS_ON.get(name)) and findings[needed].result != "ok":
            findings[name] = Finding(name, "skipped", f"It needs the {needed} check to pass.")
            continue
        try:
            findings[name] = Finding(name, "ok", await check(services))
        except _Advice as advice:
            findings[name] = Finding(name, "advice", str(advice))
        except (SetupError, Problem, RPCError) as fault:
            findings[name] = Finding(name, "failed", str(fault))
    return list(findings.values())


async def reach_namespace(metrics_address: str | None = None) -> Client:
    """Connecting alone succeeds whatever the namespace is called."""
    client = await connect_temporal(metrics_address=metrics_address)
    request = DescribeNamespaceRequest(namespace=client.namespace)
    try:
        await client.workflow_service.describe_namespace(request, retry=True, timeout=RPC_TIMEOUT)
    except RPCError as error:
        raise SetupError(f"Cannot use TEMPORAL_NAMESPACE {client.namespace!r}: {error.message}") from None
    return client


async def _settings(services: Services) -> str:
    settings = services.settings
    settings.require_for_stripe("stripe_secret_key")
    settings.require_for_stripe("stripe_webhook_secrets")
    if settings.self_hosted:
        return "Self-hosted: no limits and no payments."
    return f"Payments go to {settings.stripe_url or 'Stripe'}, in {'live' if settings.livemode else 'test'} mode."


async def _database(services: Services) -> str:
    await asyncio.to_thread(schema.stored_revision, services.settings.database_url.get_secret_value())
    found = await server.describe(services.database)
    if unsafe := found.durability_switched_off:
        raise SetupError(f"{' and '.join(unsafe)} is off, so a crash can lose acknowledged usage. Turn it on.")
    route = " It is behind a pooler, so nothing is kept between transactions." if found.is_behind_pooler else ""
    return f"It answers and takes writes, and commits are durable.{route}"


async def _standby(services: Services) -> str:
    found = await server.describe(services.database)
    if found.waits_for_standby and not found.has_standby:
        raise SetupError(
            "Commits wait for a standby, and none is connected. Attach one, or clear synchronous_standby_names."
        )
    if found.has_standby and not found.waits_for_standby:
        raise _Advice("Replication is asynchronous, so a failover can lose usage. Set synchronous_standby_names.")
    return "Commits wait for a standby." if found.has_standby else "There is none."


async def _replica(services: Services) -> str:
    try:
        return f"It answers, {await server.replay_lag_seconds(services.read_database):.0f} s behind."
    except Problem:
        raise SetupError("Cannot connect to DATABASE_READ_URL. Audits and exports need it, or unset it.") from None


async def _outbound_webhooks(services: Services) -> str:
    async with services.database.connection() as connection:
        since = await outbox.gone_since(connection, services.settings.outbound_webhook_url or "")
    if since:
        remedy = "Events are being kept. Put it right, then run `tempobill webhooks resume`."
        raise SetupError(f"Your endpoint answered 410 Gone on {since:%Y-%m-%d %H:%M} UTC. {remedy}")
    return "They are being sent."


async def _admin_addresses(services: Services) -> str:
    if not services.settings.require_verified_email:
        remedy = "Set TEMPOBILL_REQUIRE_VERIFIED_EMAIL=true."
        raise _Advice(f"A JWT with an admin's address and no `email_verified` claim gets plans free. {remedy}")
    return "They count only when `email_verified` is true."


async def _migrations(services: Services) -> str:
    await asyncio.to_thread(schema.require_current_schema, services.settings.database_url.get_secret_value())
    return f"The schema is at revision {schema.newest_revision()}."


async def _catalog(services: Services) -> str:
    catalog = (await services.price_book()).catalog
    return f"{len(catalog.plans)} plan(s), {len(catalog.meters)} meter(s) and {len(catalog.packs)} pack(s)."


async def _temporal(services: Services) -> str:
    client, name = await reach_namespace(), schedule_id(services.settings.task_queue)
    try:
        described = await client.get_schedule_handle(name).describe(rpc_timeout=RPC_TIMEOUT)
    except RPCError as error:
        raise SetupError(f"Reconciliation is not scheduled ({error.message}). Run `tempobill migrate`.") from None
    if described.schedule.state.paused:
        remedy = f"Unpause it in Temporal's UI, or: temporal schedule toggle --unpause --schedule-id {name}"
        raise SetupError(f"Reconciliation is paused, so missed webhooks and timers stay missed. {remedy}")
    return f"Reconciliation is scheduled in the namespace {client.namespace}."


async def _worker(services: Services) -> str:
    client, queue = await connect_temporal(), services.settings.task_queue
    request = DescribeTaskQueueRequest(
        namespace=client.namespace,
        task_queue=TaskQueue(name=queue),
        task_queue_type=TaskQueueType.TASK_QUEUE_TYPE_ACTIVITY,
    )
    pollers = (await client.workflow_service.describe_task_queue(request, timeout=RPC_TIMEOUT)).pollers
    since = datetime.now(UTC) - _LAST_POLL_WITHIN
    if not (polling := [poller for poller in pollers if poller.last_access_time.ToDatetime(UTC) > since]):
        raise SetupError(f"No worker is polling the task queue {queue}. Start `tempobill worker`.")
    return f"{len(polling)} polling the task queue {queue}."


async def _stripe(services: Services) -> str:
    prices = services.stripe.prices
    book = await services.price_book()
    for plan in book.catalog.plans_on_sale:
        version = book.newest_version(plan)
        if not (version and version.price_ids and all([await prices.exists(p) for p in version.price_ids.values()])):
            raise SetupError(f"Stripe lacks the {plan} plan's prices. Was the catalogue applied with another key?")
    return "It has the prices of every plan on sale."


async def _webhook_endpoint(services: Services) -> str:
    endpoints = [e for e in await services.stripe.events.endpoints() if e.url.rstrip("/").endswith("/stripe/webhook")]
    if not endpoints:
        raise SetupError("Stripe has no enabled endpoint whose URL ends in /stripe/webhook. Add one.")
    best = min(endpoints, key=lambda endpoint: len(endpoint.missing_types))
    if best.missing_types:
        raise SetupError(f"The endpoint does not get {', '.join(best.missing_types)}. Add these events to it.")
    return "Stripe sends it every event that Tempobill follows."
