"""A new support person's week, in the console alone. `CONSOLE_SCREENSHOTS=folder` keeps a picture of each page."""

import os

from playwright.async_api import expect

from harness.installation import BY_INVOICE, example
from tempobill.store import api_keys
from tests.page.test_in_a_browser import PHONE, page  # noqa: F401
from tests.support.account import FAILS_LATER
from tests.support.waiting import until
from tests.trail.test_outbound_webhooks import NEXT_SECRET, SECRET, product  # noqa: F401

MARKUP = "<img src=x onerror=alert(1)>"
DESK = {"width": 1280, "height": 800}


async def test_every_job_is_done_in_the_console_and_leaves_the_audit_clean(page, product, start_world):  # noqa: F811
    world = await start_world(
        'review_above = "1000"\n' + example("operations", BY_INVOICE).replace("review_above", "# review_above"),
        console=True,
        temporal_ui_url="https://temporal.example.com",
        outbound_webhook_url=product.url,
        outbound_webhook_secret=f"{NEXT_SECRET},{SECRET}",
    )
    async with world.services.database.connection() as connection:
        _, key = await api_keys.create(connection, "Night shift", ["support"])
    acme, runaway, debtor = [await world.subscribe("pro") for _ in range(3)]
    await acme.put("/account", name="Acme", email="billing@acme.example")
    await runaway.put("/account", name=MARKUP)
    await debtor.switch_card(FAILS_LATER)
    await runaway.use("chat", 40_000, idempotency_key=MARKUP, subject=MARKUP, properties={MARKUP: MARKUP})
    await acme.use("chat", 10_100, idempotency_key="april")
    await world.go_to("04-20")
    await acme.use("chat", 4_000, idempotency_key="load-test")
    await world.go_to("05-02")
    await acme.use("chat", 900)

    complaints = []
    page.on("console", lambda message: complaints.append(message.text))
    await page.set_viewport_size(DESK)
    main = page.get_by_role("main")

    async def look(name):
        assert await page.locator("img, script").count() == 0
        if folder := os.environ.get("CONSOLE_SCREENSHOTS"):
            await page.screenshot(path=f"{folder}/{name}.png", full_page=True)

    async def follow(name):
        await page.get_by_role("link", name=name).first.click()

    async def do(job, button, *, shows, typing=None, reason="Ticket 4812"):
        await follow(job)
        for label, text in {**(typing or {}), "Reason": reason}.items():
            await (page.get_by_label(label).check() if text is True else page.get_by_label(label).fill(text))
        await look(f"form-{button}")
        await page.get_by_role("button", name="Continue").click()
        await expect(main).to_contain_text(shows)
        await look(f"question-{button}")
        await page.get_by_role("button", name=button).click()
        await page.wait_for_url("**/confirm?*")
        assert (await main.inner_text()).startswith("Done"), await main.inner_text()
        await world.assert_books_balance()
        await follow("Back to the account")

    await page.goto(f"{world.url}/console")
    await page.get_by_label("Support key").fill(key)
    await page.get_by_role("button", name="Sign in").click()
    await expect(page.get_by_role("region", name="Owing")).to_contain_text("€299.00")
    await look("attention")

    await page.get_by_label("Find an account").fill("billing@acme.example")
    await page.keyboard.press("Enter")
    await expect(page.get_by_role("heading")).to_have_text("Accounts")
    await look("search")
    await follow("Acme")
    await follow("May 1, 2027")
    line = page.get_by_role("row").filter(has_text="overage")
    await expect(line.get_by_role("cell")).to_have_text(["Apr 1 \N{EN DASH} May 1, 2027", "4,100", "€0.05", "€205.00"])
    await follow("See the events behind it")
    await do("Void load-test", "Void the event", shows="Credit note, for what was invoiced€200.00", reason=MARKUP)
    await expect(page.get_by_role("row").filter(has_text="Usage voided")).to_contain_text("Night shift")
    await look("account")
    await follow("May 1, 2027")
    await expect(page.get_by_role("region", name="Credit notes")).to_contain_text("€200.00")
    await expect(line).to_contain_text("The window now has 100 at this rate, which cost €5.00.")
    await look("invoice")
    await follow("See the events behind it")
    await expect(page.get_by_role("row").filter(has_text="load-test")).to_contain_text("Voided")
    await page.get_by_role("button", name="Filter").click()
    await follow("see the whole window")
    await page.get_by_role("button", name="Filter").click()
    await expect(page.get_by_role("row")).to_have_count(3)
    await look("events")

    await follow("Acme")
    await follow("Apr 1, 2027")
    await do("Refund", "Refund", typing={"Amount": "10"}, shows="Refund€10.00")
    await do("Grant units", "Grant the units", typing={"Units": "500", "Expires": "2027-07-01"}, shows="Units500")
    await expect(page.get_by_role("region", name="Usage")).to_contain_text("500 of 500")
    await do("Resend plan.changed", "Send it again", shows="msg_")
    await until(lambda: len(product.attempts) > len(set(product.attempts)))
    await do("Give free time", "Give the free time", typing={"Billing begins": "2027-06-15"}, shows="Days free14")
    await do("Erase personal data", "Erase for good", shows="cannot be undone")
    await expect(page.locator("body")).not_to_contain_text("acme.example")

    await follow("Attention")
    await page.get_by_role("region", name="Overage to approve").get_by_role("link", name=MARKUP).click()
    await look("review")
    await page.set_viewport_size(PHONE)
    assert await page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    await look("phone")
    await page.set_viewport_size(DESK)
    await follow("See its events")
    await look("markup")
    await page.go_back()
    await do("Approve", "Approve the charge", shows="Overage€1,500.00")
    assert await runaway.invoice_totals() == [29_900, 29_900, 150_000]
    await do("Cancel now", "Cancel the subscription now", typing={"Credit the unused": True}, shows="time€289.35")
    assert await runaway.plan() == "free"

    await follow("Revenue")
    await expect(page.get_by_role("img", name="Monthly recurring revenue")).to_be_visible()
    await expect(main).to_contain_text("Recurring, 2027-05€598.00")
    await look("revenue")
    await page.get_by_role("button", name="Sign out").click()
    await expect(page.get_by_role("heading")).to_have_text("Sign in")
    # A style that the policy blocks would be a complaint.
    assert complaints == []
