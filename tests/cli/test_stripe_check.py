"""`tempobill stripe check`, as a user runs it, against a sandbox and with no database or Temporal."""

import inspect
import json
import signal
import sys

import httpx
import pytest

from tempobill.admin.stripe_check.check import NEVER_TRIED, STEPS, Check
from tempobill.payments.client import Resource
from tempobill.payments.gateway import Gateway
from tempobill.runtime.http import LOOPBACK, listen, serving, url_of
from tempobill.runtime.settings import Settings
from tempobill.sandbox import Sandbox
from tests.cli.processes import finish, running
from tests.support.waiting import until

KEY = "sk_test_NeverToBePrinted"
COMMAND = (sys.executable, "-m", "tempobill", "stripe", "check")
IN_USE = (
    *("customers", "subscriptions", "coupons", "products?active=true", "prices?active=true"),
    *("billing/meters?status=active", "checkout/sessions?status=open", "invoices?status=open", "invoices?status=draft"),
)


class Account:
    def __init__(self, folder, url, http):
        self.folder, self.url, self.http = folder, url, http
        self.environment = {"STRIPE_SECRET_KEY": KEY, "TEMPOBILL_STRIPE_URL": url}
        self.settings = Settings(DATABASE_URL="postgresql://unused", STRIPE_SECRET_KEY=KEY, stripe_url=url)

    async def check(self, *options, **environment):
        code, printed = await finish(self.folder, *COMMAND, *options, **self.environment | environment)
        assert "NeverToBePrinted" not in printed
        return code, printed

    async def report(self, **environment):
        code, printed = await self.check("--json", **environment)
        report = json.loads(printed)
        assert code == (0 if report["passed"] else 1)
        return report

    async def control(self, name, **body):
        (await self.http.post(f"/sandbox/{name}", json=body)).raise_for_status()

    async def traffic(self):
        return (await self.http.get("/sandbox/requests")).json()

    async def assert_cleared(self, report):
        assert report["left_behind"] == []
        assert [path for path in IN_USE if (await self.http.get(f"/v1/{path}")).json()["data"]] == []


@pytest.fixture
async def account(tmp_path):
    url = url_of(listener := listen(LOOPBACK, 0))
    sandbox = Sandbox(folder=tmp_path, url=url, api_key=KEY, webhook_secret="whsec_unused", webhook_url=None)
    http = httpx.AsyncClient(base_url=url, headers={"Authorization": f"Bearer {KEY}"}, trust_env=False)
    async with serving(sandbox.app, listener, lifespan=True), http:
        yield Account(tmp_path, url, http)


def with_result(report, result):
    return {each["check"]: each["detail"] for each in report["checks"] if each["result"] == result}


async def test_it_passes_twice_on_one_account_and_clears_away(account):
    report = await account.report()
    assert with_result(report, "fail") == {}
    assert list(with_result(report, "not tried")) == [each.check for each in NEVER_TRIED]
    assert (report["against"], report["passed"]) == ("sandbox", True)
    await account.assert_cleared(report)

    code, printed = await account.check(TEMPOBILL_JWT_SECRET="too short, and not its concern")
    assert code == 0, printed
    assert printed.startswith("Checking against the sandbox.")
    assert printed.endswith(f"{len(STEPS)} passed, 0 failed, {len(NEVER_TRIED)} not tried.\n")


async def test_every_method_of_the_gateway_is_tried_or_listed_as_not_tried(account):
    gateway, check, ran = Gateway(account.settings), Check(account.settings), set()
    await gateway.close()
    public = {
        method.__qualname__
        for part in vars(gateway).values()
        if isinstance(part, Resource)
        for name, method in inspect.getmembers(part, inspect.ismethod)
        if not name.startswith("_")
    }

    sys.setprofile(lambda frame, *_: ran.add(frame.f_code.co_qualname))
    try:
        await check.run()
    finally:
        sys.setprofile(None)

    claimed = {call for step in STEPS for call in step.calls}
    assert claimed | {call for each in NEVER_TRIED for call in each.calls} == public
    assert claimed <= ran


async def test_a_missing_permission_is_named_and_only_what_depends_on_it_is_not_tried(account):
    await account.control("permissions", denied=["rak_coupon_write"])

    report = await account.report()

    [(failed, reason)] = with_result(report, "fail").items()
    assert "lacks rak_coupon_write" in reason
    assert [check for check, why in with_result(report, "not tried").items() if failed in why] == [
        "Go from monthly to yearly with a coupon",
        "Bill discounted overage and a credit on an invoice of its own",
    ]
    assert len(with_result(report, "pass")) == len(STEPS) - 3
    await account.assert_cleared(report)


async def test_a_customer_whose_creation_was_never_answered_is_cleared_away(account):
    await account.control("faults", kind="lost_reply", method="POST", path="/v1/customers", count=1)

    report = await account.report()

    assert with_result(report, "fail") == {"Make a customer": "Stripe is not answering (no connection)."}
    await account.assert_cleared(report)


async def test_it_says_what_it_could_not_clear_away(account):
    await account.control("faults", kind="500", method="DELETE", path="/v1/customers", count=1)

    _, printed = await account.check()

    [line] = [line for line in printed.partition("Could not clear away")[2].splitlines() if "Customer" in line]
    assert "HTTP 500" in line


async def test_when_stopped_it_clears_away_and_does_not_pass(account):
    async def is_hanging():
        return any(request["fault"] for request in (await account.traffic())["requests"])

    await account.control("faults", kind="hang_after", method="POST", path="/v1/subscriptions", count=1)
    async with running(account.folder, *COMMAND, "--json", **account.environment) as process:
        await until(is_hanging)
        process.send_signal(signal.SIGINT)
        report = json.loads((await process.communicate())[0])

    assert (process.returncode, with_result(report, "fail")) == (1, {})
    assert with_result(report, "not tried")["List events"] == "The check was stopped."
    await account.assert_cleared(report)


async def test_a_key_that_is_not_accepted_fails_once(account):
    report = await account.report(STRIPE_SECRET_KEY=f"{KEY}2")

    assert with_result(report, "fail") == {"Present the key": "Stripe does not accept STRIPE_SECRET_KEY (HTTP 401)."}
    assert (with_result(report, "pass"), report["left_behind"]) == ({}, [])


@pytest.mark.parametrize(
    ("key", "complaint"),
    [
        ("sk_live_NeverToBePrinted", "must be a test key"),
        ("rk_live_NeverToBePrinted", "must be a test key"),
        ("", "STRIPE_SECRET_KEY is not set"),
    ],
)
async def test_without_a_test_key_it_makes_no_call(account, key, complaint):
    code, printed = await account.check(STRIPE_SECRET_KEY=key)

    assert (code, (await account.traffic())["requests"]) == (1, [])
    assert complaint in printed


async def test_a_data_folder_with_nothing_running_is_not_passed_over_for_the_key(account):
    code, printed = await account.check("--data-dir", "elsewhere")

    assert (code, (await account.traffic())["requests"]) == (1, [])
    assert "`tempobill dev` is not running in" in printed
