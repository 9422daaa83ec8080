"""Who gets into the console, and what its forms will and will not do."""

import pytest

from tempobill.store import api_keys
from tests.api.support import bearer, new_key
from tests.page.visitor import SAME_ORIGIN, Screen
from tests.support.account import refusal


@pytest.fixture
async def world(start_world):
    return await start_world(console=True)


async def sign_in(world, key, wanted=""):
    browser = await world.client(world.url)
    return browser, await browser.post("/console/sign-in", data={"key": key, "wanted": wanted}, headers=SAME_ORIGIN)


async def is_signed_in(browser, **options):
    return "Needs attention" in (await browser.get("/console", **options)).text


async def test_it_is_off_unless_a_setting_turns_it_on(start_world):
    world = await start_world(with_worker=False)
    assert refusal(await world.web.get("/console")) == (404, "not_found")
    assert refusal((await sign_in(world, world.identity.api_key))[1]) == (404, "not_found")


async def test_only_a_support_key_signs_in_and_only_for_as_long_as_it_lasts(world):
    acme, key = world.account(), await new_key(world, "support")
    jwt = world.user(acme, "owner")["Authorization"].removeprefix("Bearer ")
    for wrong in (await new_key(world, *api_keys.BACKEND_SCOPES), jwt, key + "x", ""):
        browser, answer = await sign_in(world, wrong)
        assert (answer.status_code, await is_signed_in(browser)) == (403, False)
        assert not wrong or wrong not in answer.text
    assert not await is_signed_in(world.web, headers=bearer(key))

    for wanted, led_to in [("/console/accounts?q=a", "/console/accounts?q=a"), ("//example.com", "/console")]:
        browser, answer = await sign_in(world, f" {key}\n", wanted)
        assert answer.headers["location"] == led_to
    assert "HttpOnly; Path=/console; SameSite=lax" in answer.headers["set-cookie"]
    cookie = browser.cookies["tempobill_console"]
    page = await browser.get("/console")
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert (await browser.get("/console", headers={"Origin": "https://app.example.com"})).status_code == 403
    assert key not in world.log_text() + page.text + cookie and cookie not in world.log_text()

    await browser.post("/console/sign-out", headers=SAME_ORIGIN)
    assert not await is_signed_in(world.web, headers={"Cookie": f"tempobill_console={cookie}"})
    for ending in ("UPDATE console_sessions SET expires_at = now()", "UPDATE api_keys SET revoked_at = now()"):
        browser, _ = await sign_in(world, key)
        assert await is_signed_in(browser)
        await world.sql(ending)
        assert not await is_signed_in(browser)


async def test_a_ticket_does_once_what_was_shown_to_whoever_was_shown_it(world):
    acme, key = await world.subscribe("pro"), await new_key(world, "support")
    (browser, _), (colleague, _) = await sign_in(world, key), await sign_in(world, key)
    [invoice] = (await acme.get("/invoices"))["items"]

    async def ask(**form):
        url = f"/console/jobs/refund?account={acme.id}&subject={invoice['id']}"
        return Screen(await browser.post(url, data={"reason": "Outage"} | form, headers=SAME_ORIGIN))

    async def credits():
        return [note["amount_cents"] for note in (await acme.get(f"/invoices/{invoice['id']}"))["credit_notes"]]

    for amount in ("0", "-5", "1,200", "0.001", "1e2", "299.01"):
        assert "Amount: must be" in (await ask(amount_cents=amount)).text
    assert "Reason: " in (await ask(reason=" ")).text
    question = await ask(amount_cents="12.50")
    assert "Refund €12.50" in question.text
    action, ticket = question.forms["Refund"]

    for sender, url, form, headers in [
        (colleague, action, ticket, SAME_ORIGIN),
        (browser, action, ticket, {"Sec-Fetch-Site": "cross-site"}),
        (browser, action, ticket, {"Origin": "https://example.com"}),
        (browser, action, {"ticket": "made up"}, SAME_ORIGIN),
        (browser, action.replace("refund", "erase"), ticket, SAME_ORIGIN),
    ]:
        assert (await sender.post(url, data=form, headers=headers)).status_code == 403
    assert await credits() == []

    for _ in range(2):
        assert "Refund €12.50" in Screen(await browser.post(action, data=ticket, headers=SAME_ORIGIN)).text
    await world.settle()
    assert await credits() == [1250]

    for path, status in [("account?account=nobody", 404), ("account", 422), ("events?account=%00", 422), ("x", 404)]:
        assert Screen(await browser.get(f"/console/{path}")).status == status
