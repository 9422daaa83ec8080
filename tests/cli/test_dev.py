import json
import signal
import stat

import httpx2

from tempobill.runtime.http import LOOPBACK, listen
from tests.cli.processes import alive, assert_stops_with_its_servers, descendants, dev, finish, running, succeed
from tests.support.account import LINKS, fields, ok, refusal
from tests.support.waiting import until


def as_acme(stack):
    headers = {"Authorization": f"Bearer {stack.details['api_key']}", "X-Account-Id": "acme"}
    base_url = f"{stack.details['api_url']}/api/v1/billing"
    return httpx2.AsyncClient(base_url=base_url, headers=headers, timeout=60, trust_env=False)


async def test_the_stack_serves_a_newcomer_and_keeps_everything_through_a_kill(tmp_path):
    async def sandbox(*arguments):
        return (await succeed(tmp_path, "tempobill", "sandbox", *arguments)).strip()

    async with dev(tmp_path, "--now", "2027-04-01") as first, as_acme(first) as api:
        assert stat.S_IMODE((tmp_path / ".tempobill/dev.json").stat().st_mode) == 0o600
        assert [name for name, value in first.details.items() if value] == [
            *("api_url", "api_key", "jwt_secret", "stripe_url", "stripe_key", "webhook_secret"),
            *("database_url", "temporal_address", "temporal_ui_url"),
        ]
        assert f"{first.details['api_url']}/console" in first.welcome
        curl = first.welcome[first.welcome.index("curl") :].strip()
        assert json.loads(await succeed(tmp_path, "sh", "-c", f"{curl} --silent"))["remaining"] == 99
        assert await finish(tmp_path, "tempobill", "dev", "--port", "0") == (
            1,
            f"`tempobill dev` is already running in {tmp_path / '.tempobill'}.\n",
        )

        session = ok(await api.post("/checkout", json={"plan": "pro", **LINKS}))["session_id"]
        declined = await finish(tmp_path, "tempobill", "sandbox", "pay", session, "--card", "4000000000000002")
        assert declined == (1, "Your card was declined.\n")
        assert await sandbox("pay", session) == f"{session} is complete."
        ok(await api.post("/usage", json={"event": "chat", "quantity": 10_500}))
        orphans = descendants(first)
        first.kill()
        await first.wait()

    async with dev(tmp_path, "--now", "2030-01-01") as second, as_acme(second) as api:
        assert "--now was not used: this folder already has a clock, at 2027-04-01 00:00 UTC." in second.welcome
        assert "--now" not in first.welcome
        assert alive(orphans) == []
        assert second.details["api_key"] == first.details["api_key"]
        assert fields(ok(await api.get("/usage")), "plan", "overage_cents") == ("pro", 2_500)
        assert await sandbox("clock", "--advance", "31d") == "It is 2027-05-02T00:00:00Z."
        assert [invoice["amount_cents"] for invoice in ok(await api.get("/invoices"))["items"]] == [32_400, 29_900]
        # Settings meant for another installation do not get in the way.
        await succeed(tmp_path, "tempobill", "doctor", TEMPORAL_API_KEY="other", TEMPOBILL_TASK_QUEUE="other")
        await assert_stops_with_its_servers(second, signal.SIGINT)
    assert not (tmp_path / ".tempobill/dev.json").exists()


async def test_a_start_that_is_cut_short_leaves_no_process_and_a_usable_folder(tmp_path):
    async with running(tmp_path, "tempobill", "dev", "--port", "0") as starting:
        await until((tmp_path / ".tempobill/temporal.process.json").exists)
        await assert_stops_with_its_servers(starting, signal.SIGTERM)

    async with dev(tmp_path, "--catalog", "credits", TEMPOBILL_MODE="self_hosted") as stack, as_acme(stack) as api:
        assert "self-hosted" in stack.welcome
        assert ok(await api.post("/usage", json={"event": "agent_run", "quantity": 1_000_000}))["limit"] is None
        assert refusal(await api.post("/checkout", json={"plan": "pro", **LINKS})) == (404, "billing_disabled")
        await assert_stops_with_its_servers(stack, signal.SIGTERM)


async def test_a_busy_port_is_one_line(tmp_path):
    with listen(LOOPBACK, 0) as busy:
        port = busy.getsockname()[1]
        assert await finish(tmp_path, "tempobill", "dev", "--port", port) == (
            1,
            f"Cannot listen on 127.0.0.1 port {port}: Address already in use. Choose another port.\n",
        )


async def test_a_live_stripe_key_is_refused(tmp_path):
    refused = await finish(tmp_path, "tempobill", "dev", "--port", "0", "--stripe", STRIPE_SECRET_KEY="sk_live_x")
    assert refused == (1, "--stripe needs a test key (sk_test_…) in STRIPE_SECRET_KEY.\n")
