import os
import secrets
from collections.abc import Iterable
from typing import NamedTuple

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector

from tempobill.api import answers
from tempobill.api.call import CurrentCall
from tempobill.api.envelope import reply
from tempobill.api.openapi import public_errors
from tempobill.billing.problems import DependencyTimeout, Unauthorized
from tempobill.services import Services
from tempobill.store.database import require_writable
from tempobill.store.subscriptions import backlog

router = APIRouter(tags=["Monitoring"])

# In the order of `Backlog`'s fields.
_BACKLOG_GAUGES = {
    "tempobill_inbox_age_seconds": "Age of the oldest Stripe event not yet handled.",
    "tempobill_outbox_age_seconds": "Age of the oldest outbound event not yet delivered.",
    "tempobill_overdue_closes": "Accounts whose next step is over ten minutes late.",
    "tempobill_parked_accounts": "Accounts waiting for an operator.",
}


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz", response_model=answers.Health, responses=public_errors())
async def get_health() -> Response:
    """The process is running."""
    return reply(answers.Health())


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", response_model=answers.Health, responses=public_errors(DependencyTimeout))
async def get_readiness(call: CurrentCall) -> Response:
    """PostgreSQL answers, takes writes and has a catalogue, which is all that usage and reads need."""
    services = call.shared.services
    async with services.usage_database.connection() as connection:
        await require_writable(connection)
        await services.price_books.current(connection)
    return reply(answers.Health())


@router.get(
    "/metrics",
    response_class=Response,
    responses={200: {"content": {"text/plain": {"schema": {"type": "string"}}}}, **public_errors(Unauthorized)},
    openapi_extra={"security": [{}, {"Bearer": []}]},
)
async def get_metrics(call: CurrentCall) -> Response:
    """Prometheus metrics. If TEMPOBILL_METRICS_TOKEN is set, it is the bearer token."""
    services = call.shared.services
    if token := services.settings.metrics_token:
        given = call.header(b"authorization") or ""
        if not secrets.compare_digest(given.encode(), f"Bearer {token.get_secret_value()}".encode()):
            raise Unauthorized("Send TEMPOBILL_METRICS_TOKEN as the bearer token.")
    return Response(
        generate_latest(_counted()) + generate_latest(_Gauges(await _backlog(services))), media_type=CONTENT_TYPE_LATEST
    )


class _Gauges(NamedTuple):
    """Plain readings. A `Gauge` would be kept in the files that the processes of `api --workers` share."""

    measured: list[GaugeMetricFamily]

    def collect(self) -> Iterable[GaugeMetricFamily]:
        return self.measured


def _counted() -> CollectorRegistry:
    """Under `api --workers`, the sums of all its processes."""
    if "PROMETHEUS_MULTIPROC_DIR" not in os.environ:
        return REGISTRY
    MultiProcessCollector(registry := CollectorRegistry())  # type: ignore[no-untyped-call]
    return registry


async def _backlog(services: Services) -> list[GaugeMetricFamily]:
    """Measured at each scrape. With PostgreSQL away the gauges are absent, not stale."""
    database_up = "tempobill_database_up", "Whether a PostgreSQL that takes writes answered."
    try:
        async with services.database.connection() as connection:
            await require_writable(connection)
            measured = await backlog.measure(connection, services.clock())
    except DependencyTimeout:
        return [GaugeMetricFamily(*database_up, 0)]
    if not services.settings.outbound_webhook_url:
        measured = measured._replace(outbox_age_seconds=0)
    named = zip(_BACKLOG_GAUGES.items(), measured, strict=True)
    return [GaugeMetricFamily(*database_up, 1), *(GaugeMetricFamily(*about, figure) for about, figure in named)]
