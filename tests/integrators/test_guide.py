import re
import shutil
import sys

import pytest

from tempobill.billing.trail.event_types import OUTBOUND_TYPES
from tempobill.payments.client import API_VERSION
from tempobill.payments.webhooks import EVENT_TYPES
from tests.cli.processes import CHECKOUT, dev, succeed
from tests.integrators.snippets import Snippets


@pytest.mark.skipif(not shutil.which("jq"), reason="The guide's commands need jq.")
async def test_the_guides_commands_print_what_it_says(tmp_path):
    """tests/clients/ runs the TypeScript ones."""
    shell, python = Snippets("sh"), Snippets("python")
    async with dev(tmp_path, "--now", "2027-04-01") as stack:
        settings = {"BILLING_URL": stack.details["api_url"], "BILLING_KEY": stack.details["api_key"]}
        script, client = python.script.replace('"acme"', '"other"'), str(CHECKOUT / "clients/python/src")
        printed = await succeed(tmp_path, sys.executable, "-c", script, PYTHONPATH=client, **settings)
        assert printed.splitlines() == python.output
        assert (await succeed(tmp_path, "sh", "-ec", shell.script)).splitlines() == shell.output


def test_the_docs_quote_the_quickstarts_that_the_tests_run():
    for page, language, file in (
        ("README.md", "python", "app.py"),
        ("docs/clients.md", "python", "app.py"),
        ("docs/clients.md", "ts", "app.mts"),
    ):
        quoted = re.findall(rf"```{language}\n(.*?)```", (CHECKOUT / page).read_text(), re.S)[0].splitlines()
        assert set(quoted) <= set((CHECKOUT / "examples/quickstart" / file).read_text().splitlines()), page


def test_the_guide_lists_every_webhook():
    assert set(re.findall(r"`([^`\n]+)`", (CHECKOUT / "docs/integrating.md").read_text())) >= OUTBOUND_TYPES


def test_going_live_names_every_event_to_send_and_the_api_version():
    named = re.findall(r"`([^`\n]+)`", (CHECKOUT / "docs/going-live.md").read_text())
    assert {*EVENT_TYPES, API_VERSION} <= set(named)
