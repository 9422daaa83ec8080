"""Connects to Temporal as its own `TEMPORAL_*` variables and config file say."""

import logging
from functools import cache

from temporalio.client import Client
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.envconfig import ClientConfig
from temporalio.runtime import (
    LogForwardingConfig,
    LoggingConfig,
    PrometheusConfig,
    Runtime,
    TelemetryConfig,
    TelemetryFilter,
)
from temporalio.service import RPCError

from tempobill.billing.problems import SetupError


@cache
def temporal_runtime(metrics_address: str | None = None) -> Runtime:
    """Left alone, the SDK's core writes its own coloured lines among our JSON ones."""
    forwarding = LogForwardingConfig(logging.getLogger("temporalio.core"), append_log_fields_to_message=False)
    levels = TelemetryFilter(core_level="WARN", other_level="ERROR")
    metrics = PrometheusConfig(metrics_address, durations_as_seconds=True) if metrics_address else None
    try:
        return Runtime(telemetry=TelemetryConfig(logging=LoggingConfig(levels, forwarding), metrics=metrics))
    except (ValueError, RuntimeError) as error:
        raise SetupError(f"Cannot serve Temporal's metrics on {metrics_address}: {error}") from None


async def connect_temporal(*, lazy: bool = False, metrics_address: str | None = None) -> Client:
    """A lazy client connects at its first call, so that the API can start while Temporal is away."""
    try:
        config = ClientConfig.load_client_connect_config()
    except (RuntimeError, ValueError) as error:
        raise SetupError(f"The TEMPORAL_* settings are wrong: {error}") from None
    address = config.setdefault("target_host", "localhost:7233")
    try:
        return await Client.connect(
            **config, data_converter=pydantic_data_converter, lazy=lazy, runtime=temporal_runtime(metrics_address)
        )
    except (RuntimeError, ValueError, RPCError):
        remedy = "Check TEMPORAL_ADDRESS, its TLS settings, and that the server is running."
        raise SetupError(f"Cannot reach Temporal at {address}. {remedy}") from None
