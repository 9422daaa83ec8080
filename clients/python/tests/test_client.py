import asyncio
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import pytest

from tempobill_client import AsyncTempobill, BadSignature, Tempobill, TempobillError, Unavailable, Wall, verify_webhook

LINKS = {"success_url": "https://example.com/thanks", "cancel_url": "https://example.com/pricing"}


def used(account):
    return account.usage()["items"][0]["current"]


def test_it_imports_nothing_of_the_servers():
    script = "import sys, tempobill_client; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"tempobill", "fastapi", "pydantic", "temporalio", "stripe", "psycopg", "httpx2"} & set(imported)


def test_a_wall_is_raised_at_once_and_counts_nothing(tempobill, proxy):
    acme = Tempobill(proxy.url).account(f"Société {tempobill.account().id}", project="équipe")
    assert acme.use("chat", Decimal(99))["remaining"] == 1
    assert acme.check("chat", 2)["error"]["code"] == "limit_exceeded"
    with pytest.raises(Wall) as refused:
        acme.use("chat", 2)
    assert (refused.value.details["remaining"], refused.value.retry_after_seconds) == (1, 30 * 86_400)
    assert pickle.loads(pickle.dumps(refused.value)).code == "limit_exceeded"
    assert len(proxy.bodies) == 3
    assert used(acme) == 99


def test_a_retry_keeps_its_key(tempobill, proxy):
    acme = Tempobill(proxy.url).account(tempobill.account().id)
    proxy.faults += ["lost answer", "bad gateway"]
    assert acme.use("chat", 5)["used"] == 5
    assert (len(proxy.bodies), len(set(proxy.bodies))) == (3, 1)

    proxy.faults += ["lost answer"]
    assert acme.checkout("pro", **LINKS)["outcome"] == "checkout"
    assert [event["type"] for event in acme.request("GET", "/events")["items"]].count("plan.requested") == 1


def test_calls_at_one_moment_share_a_request_and_get_their_own_answers(tempobill, proxy):
    account_id = tempobill.account().id

    async def burst():
        async with AsyncTempobill(proxy.url) as billing:
            acme = billing.account(account_id)
            calls = [acme.use("chat", 60), acme.use("chat", 60), acme.use("chta"), acme.use("chat", float("nan"))]
            return await asyncio.gather(*calls, *(acme.use("chat") for _ in range(30)), return_exceptions=True)

    first, wall, misspelt, not_a_number, *rest = asyncio.run(burst())
    assert (first["used"], type(wall), misspelt.code, type(not_a_number)) == (60, Wall, "unknown_event", ValueError)
    assert [decision["used"] for decision in rest] == list(range(61, 91))
    assert len(proxy.bodies) == 1


def test_threads_share_requests_too(tempobill, proxy):
    acme = Tempobill(proxy.url).account(tempobill.account().id)
    with ThreadPoolExecutor(120) as threads:
        calls = [threads.submit(acme.use, "chat") for _ in range(120)]
    assert sorted(call.result()["used"] for call in calls if not call.exception()) == list(range(1, 101))
    assert [type(call.exception()) for call in calls if call.exception()] == [Wall] * 20
    assert len(proxy.bodies) < 120


def test_the_caller_chooses_what_an_outage_means(tempobill, proxy):
    acme = tempobill.account()
    strict = Tempobill(proxy.url, deadline=0.3).account(acme.id)
    lenient = Tempobill(proxy.url, deadline=0.3, when_unreachable="allow").account(acme.id)
    proxy.lasting_fault = "bad gateway"
    for call in (lambda: strict.use("chat"), lambda: strict.check("chat"), lenient.cancel):
        with pytest.raises(Unavailable):
            call()
    assert lenient.check("chat")["allowed"]
    unconfirmed = lenient.use("chat", 7)["unconfirmed"]
    tempobill.client.request("POST", "/usage/batch", {"events": [unconfirmed, unconfirmed]})
    assert used(acme) == 7

    proxy.lasting_fault = None
    proxy.is_open.clear()
    with pytest.raises(Unavailable):
        strict.use("read")
    with pytest.raises(TempobillError, match="unauthorized"):
        Tempobill(api_key="tb_wrong", when_unreachable="allow").account(acme.id).use("chat")


def test_a_hold_is_settled_or_freed_however_the_work_ends(tempobill):
    acme = tempobill.account()
    with acme.hold("chat", 80) as hold:
        assert not acme.check("chat", 21)["allowed"]
        with pytest.raises(Wall), acme.hold("chat", 21):
            pytest.fail("The work must not start.")
        hold.used(30)
    with pytest.raises(ZeroDivisionError), acme.hold("chat", 70):
        raise ZeroDivisionError
    with pytest.raises(ZeroDivisionError), acme.hold("chat", 70) as hold:
        hold.used(5, "case_run")
        raise ZeroDivisionError

    async def cancelled_midway():
        async with AsyncTempobill() as billing, billing.account(acme.id).hold("chat", 65) as hold:
            hold.used(10)
            asyncio.current_task().cancel()
            await asyncio.Future()

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(cancelled_midway())
    assert used(acme) == 45
    assert acme.check("chat", 55)["allowed"]

    with acme.hold("chat", 55) as hold:
        for _ in range(103):
            hold.used(1)
    assert used(acme) == 148


def test_usage_under_a_hold_outlives_an_outage(tempobill, proxy):
    acme = tempobill.account()
    proxy.lasting_fault = "bad gateway"
    with Tempobill(proxy.url, deadline=2, when_unreachable="allow").account(acme.id).hold("chat", 10) as hold:
        proxy.lasting_fault = None
        hold.used(3)
    with pytest.raises(Unavailable) as lost, Tempobill(proxy.url, deadline=2).account(acme.id).hold("chat", 10) as hold:
        proxy.lasting_fault = "bad gateway"
        hold.used(4)
    acme.request("POST", f"/holds/{lost.value.details['hold_id']}/settle", {"events": lost.value.details["events"]})
    assert used(acme) == 7


def test_a_month_of_a_subscriber(tempobill):
    acme = tempobill.account()
    assert [plan["tier"] for plan in tempobill.client.plans()["plans"]][:2] == ["free", "pro"]
    assert acme.preview("pro")["amount_due_cents"] == 29_900
    tempobill.pay(acme.checkout("pro", **LINKS))
    assert acme.sync()["plan"] == "pro"
    assert acme.page(role="member")["page_url"].startswith(tempobill.details["api_url"])
    assert acme.portal(return_url="https://example.com")["portal_url"].startswith(tempobill.details["stripe_url"])
    with pytest.raises(TempobillError, match="invalid_pack"):
        acme.buy_pack("gold", **LINKS)

    content, headers = tempobill.webhook(acme.id, "plan.changed").values()
    assert verify_webhook(content, headers)["data"]["plan"] == "pro"
    for changed in ((content + b" ", headers), (content, headers | {"webhook-timestamp": "1"}), (content, {})):
        with pytest.raises(BadSignature):
            verify_webhook(*changed)

    assert acme.use("chat", 10_500)["overage"] == 500
    assert acme.cancel()["cancel_at_period_end"]
    assert not acme.resume()["cancel_at_period_end"]
    tempobill.advance(days=31)
    assert [invoice["amount_cents"] for invoice in acme.invoices()["items"]] == [32_400, 29_900]
    assert acme.subscription()["current_period_end"] == "2027-06-01T00:00:00Z"
