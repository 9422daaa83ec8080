"""The `tempobill` fixture for pytest: a local stack, in which a test can pay and move the clock."""

import base64
import json
import os
import re
import secrets
import shlex
import subprocess
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, TypedDict

import httpx
import pytest

from tempobill_client.sync_client import Account, Tempobill
from tempobill_client.types import CheckoutOpened

_PATIENCE_SECONDS = 120


class Delivery(TypedDict):
    """A signed webhook, as the arguments of a test client's `post`."""

    content: bytes
    headers: dict[str, str]


class LocalStack:
    def __init__(self, details: dict[str, str], inbox: "_Inbox") -> None:
        # The stack's dev.json.
        self.details = details
        self.client = Tempobill(details["api_url"], details["api_key"])
        self._inbox = inbox

    def account(self) -> Account:
        """A new one. Tests share the stack and its clock."""
        return self.client.account(f"test-{uuid.uuid4().hex[:12]}")

    def pay(self, checkout: CheckoutOpened | str, card: str = "4242424242424242") -> None:
        """Takes a checkout's answer or its URL, and returns once the plan or pack is in force."""
        url = checkout if isinstance(checkout, str) else checkout["session_id"] or ""
        if not (session := re.search(r"\bcs_\w+", url)):
            raise ValueError(f"There is no Checkout to pay in {checkout!r}.")
        self.control(f"/checkout/{session[0]}/pay", card=card)

    def advance(self, **length: float) -> None:
        """As in `advance(days=31)`. Returns once every renewal on the way is done."""
        self.control("/clock", advance_seconds=int(timedelta(**length).total_seconds()))

    def go_to(self, moment: datetime | str) -> None:
        self.control("/clock", to=moment if isinstance(moment, str) else moment.isoformat())

    def webhook(self, account_id: str, event_type: str) -> Delivery:
        """Waits for the account's next event of that type. Post it to your app with `client.post(path, **it)`."""
        return self._inbox.take(account_id, event_type)

    def control(self, path: str, /, **body: Any) -> Any:
        """Any of the sandbox's controls."""
        url, headers = self.details["stripe_url"], {"Authorization": f"Bearer {self.details['stripe_key']}"}
        response = httpx.post(f"{url}/sandbox{path}", json=body, headers=headers, timeout=None, trust_env=False)
        if not response.is_success:
            raise RuntimeError(f"The sandbox refused {path}: {response.text}")
        return response.json()


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addini("tempobill_command", "How to run Tempobill, installed with its `local` extra.", default="tempobill")
    parser.addini("tempobill_catalog", "A catalogue file, or an example's name.", default="operations")
    parser.addini("tempobill_now", "Where the clock starts.", default="2027-04-01")


@pytest.fixture(scope="session")
def tempobill(pytestconfig: pytest.Config) -> Iterator[LocalStack]:
    """Starts the stack once, and points BILLING_URL, BILLING_KEY and BILLING_WEBHOOK_SECRET at it."""
    command, catalog, now = (pytestconfig.getini(f"tempobill_{name}") for name in ("command", "catalog", "now"))
    catalog = file if (file := pytestconfig.rootpath / catalog).is_file() else catalog
    arguments = [*shlex.split(command), "dev", "--port=0", f"--catalog={catalog}", f"--now={now}"]
    if os.sep in arguments[0]:
        arguments[0] = str(pytestconfig.rootpath / arguments[0])
    secret = base64.b64encode(secrets.token_bytes(32)).decode()
    # Not one of pytest's folders, which it keeps afterwards, and closes to the user that PostgreSQL may run as.
    with (
        tempfile.TemporaryDirectory(prefix="tempobill-") as folder,
        _Inbox() as inbox,
        pytest.MonkeyPatch.context() as patch,
    ):
        settings = {"TEMPOBILL_OUTBOUND_WEBHOOK_URL": inbox.url, "TEMPOBILL_OUTBOUND_WEBHOOK_SECRET": secret}
        with _running(arguments, Path(folder), settings) as details:
            patch.setenv("BILLING_URL", details["api_url"])
            patch.setenv("BILLING_KEY", details["api_key"])
            patch.setenv("BILLING_WEBHOOK_SECRET", secret)
            stack = LocalStack(details, inbox)
            with stack.client:
                yield stack


@contextmanager
def _running(arguments: list[str], folder: Path, settings: dict[str, str]) -> Iterator[dict[str, str]]:
    output, ready = folder / "output.log", folder / ".tempobill/dev.json"
    try:
        with output.open("wb") as log:
            process = subprocess.Popen(arguments, cwd=folder, env=os.environ | settings, stdout=log, stderr=log)
    except OSError as error:
        remedy = "Install tempobill[local], or set `tempobill_command` in pytest's configuration."
        pytest.fail(f"Cannot run {arguments[0]}: {error.strerror}. {remedy}", pytrace=False)
    try:
        give_up_at = time.monotonic() + _PATIENCE_SECONDS
        while not ready.exists():
            if process.poll() is not None or time.monotonic() > give_up_at:
                pytest.fail(f"Tempobill did not start:\n{output.read_text()}", pytrace=False)
            time.sleep(0.05)
        yield json.loads(ready.read_text())
    finally:
        process.terminate()
        process.wait()


class _Inbox(ThreadingHTTPServer):
    """Stands for the product's webhook endpoint."""

    def __init__(self) -> None:
        self.deliveries: list[Delivery] = []
        self.arrived = threading.Condition()
        super().__init__(("127.0.0.1", 0), _Receiver)
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def server_close(self) -> None:
        self.shutdown()
        super().server_close()

    def take(self, account_id: str, event_type: str) -> Delivery:
        def find() -> Delivery | None:
            events = [(json.loads(delivery["content"]), delivery) for delivery in self.deliveries]
            wanted = [pair for pair in events if (pair[0]["account_id"], pair[0]["type"]) == (account_id, event_type)]
            return min(wanted, key=lambda pair: pair[0]["sequence"])[1] if wanted else None

        with self.arrived:
            if not (delivery := self.arrived.wait_for(find, _PATIENCE_SECONDS / 4)):
                pytest.fail(f"No {event_type} webhook came for {account_id}.")
            self.deliveries.remove(delivery)
        return delivery


class _Receiver(BaseHTTPRequestHandler):
    server: _Inbox

    def do_POST(self) -> None:
        content = self.rfile.read(int(self.headers["Content-Length"]))
        headers = {name: value for name, value in self.headers.items() if name.lower().startswith("webhook-")}
        with self.server.arrived:
            self.server.deliveries.append({"content": content, "headers": headers})
            self.server.arrived.notify_all()
        self.send_response(204)
        self.end_headers()

    def log_message(self, format: str, *args: Any) -> None:
        pass
