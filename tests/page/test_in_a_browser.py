import os
import shutil
from pathlib import Path

import pytest
from playwright.async_api import async_playwright, expect

from tests.page.catalogues import BRAND, SEATS
from tests.page.visitor import visit
from tests.support.account import PAYS
from tests.support.waiting import PATIENCE_SECONDS

PHONE = {"width": 360, "height": 740}

expect.set_options(timeout=PATIENCE_SECONDS * 1000)


@pytest.fixture
async def page():
    async with async_playwright() as playwright:
        on_path = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
        executable = next(on_path, playwright.chromium.executable_path)
        if not Path(executable).exists():
            pytest.skip("No Chromium: put one on PATH, or run `playwright install chromium`.")
        arguments = ["--no-sandbox"] if os.geteuid() == 0 else []
        async with await playwright.chromium.launch(executable_path=executable, args=arguments) as browser:
            yield await browser.new_page(viewport=PHONE, java_script_enabled=False)


async def test_a_customer_subscribes_upgrades_cancels_and_resumes(page, world):
    requests, complaints = [], []
    page.on("request", lambda request: requests.append(request))
    page.on("console", lambda message: complaints.append(message.text) if "/billing/" in page.url else None)
    current_plan = page.get_by_role("region", name="Current plan")
    admin = await visit(acme := world.account())

    await page.goto(admin.url)
    await expect(current_plan).to_contain_text("Free")
    await page.get_by_role("button", name="Subscribe to Pro").click()
    await page.get_by_label("Card number").fill(PAYS)
    await page.get_by_role("button", name="Pay").click()
    await expect(current_plan).to_contain_text("€299.00 a month. Renews on May 1, 2027.")

    await acme.use("chat", 10_500)
    await world.go_to("04-16T00:00")
    await page.goto((await visit(acme)).url)
    await expect(page.get_by_role("img", name="Operations by day: 10,500 in all")).to_be_visible()
    assert await page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]

    await page.get_by_role("link", name="Upgrade to Business").click()
    await expect(page.get_by_role("cell")).to_have_text(["\N{MINUS SIGN}€149.50", "€349.50", "€200.00"])
    # The amount confirmed is the amount charged, though time passes.
    await world.advance(minutes=50)
    await page.keyboard.press("Tab")
    await page.keyboard.press("Enter")
    await page.get_by_text("You are now on Business").wait_for()
    assert await acme.invoice_totals() == [29_900, 20_000]

    await page.get_by_role("link", name="Cancel subscription").click()
    await page.get_by_role("button", name="Cancel subscription").click()
    await expect(current_plan).to_contain_text("Ends on May 1, 2027.")
    await page.get_by_role("button", name="Resume subscription").click()
    await expect(current_plan).to_contain_text("Renews on May 1, 2027.")

    await page.get_by_role("button", name="Payment details").click()
    await page.get_by_role("link", name="Return").click()
    await expect(current_plan).to_contain_text("Business")

    # A style or a redirect that the policy blocks would be a complaint.
    assert complaints == []
    assert all(request.url.startswith((world.url, world.sandbox_url)) for request in requests)
    assert not any("/billing/" in request.headers.get("referer", "") for request in requests)


async def test_a_customer_chooses_seats_and_sets_a_cap_on_a_branded_page(page, start_world):
    world, complaints, referrers = await start_world(SEATS, **BRAND), [], []
    page.on("console", lambda message: complaints.append(message.text) if "/billing/" in page.url else None)

    async def serve_logo(route):
        referrers.append(route.request.headers.get("referer"))
        await route.fulfill(content_type="image/svg+xml", body='<svg xmlns="http://www.w3.org/2000/svg"/>')

    await page.route(BRAND["logo_url"], serve_logo)
    await page.goto((await visit(acme := world.account())).url)
    await page.get_by_role("link", name="GBP").click()
    await page.get_by_role("link", name="Subscribe to Team").click()
    await page.get_by_label("Seat").fill("5")
    await page.get_by_role("button", name="Continue").click()
    onwards = page.get_by_role("button", name="Continue to payment")
    await expect(onwards).to_have_css("background-color", "rgb(15, 118, 110)")
    await onwards.click()
    await page.get_by_label("Card number").fill(PAYS)
    await page.get_by_role("button", name="Pay").click()
    await expect(page.get_by_role("region", name="Current plan")).to_contain_text("£90.00 a month")

    await page.get_by_text("Set a spend cap").click()
    await page.get_by_label("Most overage a month").fill("80.5")
    await page.get_by_role("button", name="Save").click()
    await expect(page.get_by_role("region", name="Overage so far")).to_contain_text("£80.50")
    assert await page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    assert (await acme.invoice_totals(), complaints, set(referrers)) == ([9_000], [], {f"{world.url}/"})
