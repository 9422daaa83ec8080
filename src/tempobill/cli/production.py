"""The commands that a deployment runs."""

import asyncio
import gc
import os
from typing import Annotated

import typer

from tempobill.billing.problems import SetupError
from tempobill.cli.api_processes import inherited_socket, run_api_processes
from tempobill.cli.options import port_option
from tempobill.cli.output import say
from tempobill.cli.running import connected, production_settings, run_until_stopped, stay_up
from tempobill.runtime.logs import log

Host = Annotated[str, typer.Option(help="The address to listen on; 0.0.0.0 for all.")]


def migrate() -> None:
    """Bring the database's schema and Temporal's namespace up to date."""
    from tempobill.admin.doctor import reach_namespace
    from tempobill.store import schema
    from tempobill.workflows.namespace import prepare_namespace

    async def prepare_temporal() -> None:
        await prepare_namespace(await reach_namespace(), settings)

    settings = production_settings()
    changed = schema.migrate(settings.database_url.get_secret_value())
    say(f"The database is {'now' if changed else 'already'} at revision {schema.newest_revision()}.")
    asyncio.run(prepare_temporal())
    say("Temporal's namespace is ready.")


def api(
    host: Host = "127.0.0.1",
    port: Annotated[int, port_option("The port to listen on.")] = 8001,
    workers: Annotated[
        int, typer.Option(min=0, max=256, help="How many processes share the port; 0 for one per core.")
    ] = 1,
) -> None:
    """Serve the HTTP API."""
    settings = production_settings()
    settings.require_for_stripe("stripe_secret_key")
    settings.require_for_stripe("stripe_webhook_secrets")
    from tempobill.runtime.http import listen, serving, url_of

    if (count := workers or _usable_cores()) > 1:
        return run_until_stopped(run_api_processes(count, listen(host, port)))
    from tempobill.api.app import create_app
    from tempobill.api.dialects import check_dialect

    async def serve() -> None:
        inherited = inherited_socket()
        async with connected(settings) as services:
            await check_dialect(services)
            async with serving(create_app(services), listener := inherited or listen(host, port)):
                await _announce_and_stay_up("api", url=url_of(listener))

    # A batch makes many short-lived objects. Not for the worker, whose finished workflows only the collector frees.
    gc.set_threshold(50_000)
    return run_until_stopped(serve())


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worker(
    metrics_host: Host = "127.0.0.1",
    metrics_port: Annotated[int | None, port_option("Serve Prometheus metrics on this port.")] = None,
    temporal_metrics_port: Annotated[int | None, port_option("Serve the Temporal SDK's metrics on this one.")] = None,
) -> None:
    """Run the workflows and their activities."""
    settings = production_settings()
    settings.require_for_stripe("stripe_secret_key")
    from tempobill.admin.doctor import reach_namespace
    from tempobill.worker.process import running_worker

    async def work() -> None:
        address = None if temporal_metrics_port is None else _free_address(metrics_host, temporal_metrics_port)
        async with connected(settings, await reach_namespace(address)) as services:
            metrics_url = None if metrics_port is None else _serve_metrics(metrics_host, metrics_port)
            async with running_worker(services):
                urls = {"metrics_url": metrics_url, "temporal_metrics_url": address and f"http://{address}/metrics"}
                await _announce_and_stay_up("worker", task_queue=settings.task_queue, **urls)

    run_until_stopped(work())


def _free_address(host: str, port: int) -> str:
    """As the SDK wants it: in figures, and with the port chosen."""
    from tempobill.runtime.http import listen, url_of

    with listen(host, port) as listener:
        return url_of(listener).removeprefix("http://")


def _serve_metrics(host: str, port: int) -> str:
    from prometheus_client import start_http_server

    from tempobill.runtime.http import url_of

    try:
        server, _ = start_http_server(port, host)
    except OSError as error:
        raise SetupError(f"Cannot serve metrics on {host} port {port}: {error.strerror}.") from None
    return f"{url_of(server.socket)}/metrics"


async def _announce_and_stay_up(process: str, **details: object) -> None:
    # The garbage collector would otherwise walk all imported code again and again.
    gc.freeze()
    log.info(f"{process}_started", **details)
    try:
        await stay_up()
    finally:
        log.info(f"{process}_draining")
