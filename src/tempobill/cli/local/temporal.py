"""The local stack's Temporal server and UI."""

import os
from datetime import timedelta
from typing import ClassVar

from temporalio.api.workflowservice.v1 import DescribeNamespaceRequest
from temporalio.client import Client
from temporalio.contrib.pydantic import pydantic_data_converter
from temporalio.service import RPCError

from tempobill.cli.local.folder import DataFolder
from tempobill.cli.local.programs import temporal_program
from tempobill.cli.local.servers import Server
from tempobill.runtime.http import LOOPBACK
from tempobill.runtime.temporal import temporal_runtime
from tempobill.workflows.display import SEARCH_ATTRIBUTES

NAMESPACE = "default"
_DYNAMIC_CONFIG = {
    # The server otherwise holds back a workflow id that was used a moment ago, which a moved clock often does.
    "history.workflowIdReuseMinimalInterval": '"0s"',
    "system.forceSearchAttributesCacheRefreshOnRead": "true",
}


class Temporal(Server):
    name = "temporal"
    dynamic_config: ClassVar[dict[str, str]] = _DYNAMIC_CONFIG

    def __init__(self, folder: DataFolder, port: int, ui_port: int | None) -> None:
        super().__init__(folder)
        self.database = folder.path / "temporal.db"
        self.address = f"{LOOPBACK}:{port}"
        self.ui_url = f"http://{LOOPBACK}:{ui_port}"
        self._program = temporal_program()
        self._ports = [f"--port={port}", f"--ui-port={ui_port}" if ui_port else "--headless"]

    async def start(self) -> None:
        command = [
            *(self._program, "server", "start-dev", f"--ip={LOOPBACK}", *self._ports),
            *(f"--db-filename={self.database}", "--log-level=error"),
            *("--sqlite-pragma=journal_mode=WAL", "--sqlite-pragma=synchronous=NORMAL"),
            *(f"--dynamic-config-value={name}={value}" for name, value in self.dynamic_config.items()),
            *(f"--search-attribute={key.name}={key.indexed_value_type.name.title()}" for key in SEARCH_ATTRIBUTES),
        ]
        environment = {name: value for name, value in os.environ.items() if not name.startswith("TEMPORAL_")}
        await self._spawn(command, env=environment)

    async def connect(self) -> Client:
        return await Client.connect(
            self.address, namespace=NAMESPACE, data_converter=pydantic_data_converter, runtime=temporal_runtime()
        )

    async def _is_ready(self) -> bool:
        try:
            service = (await self.connect()).workflow_service
            await service.describe_namespace(
                DescribeNamespaceRequest(namespace=NAMESPACE), timeout=timedelta(seconds=2)
            )
        except (RuntimeError, RPCError):
            return False
        return True
