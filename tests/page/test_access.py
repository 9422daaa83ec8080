"""Who may see and do what, and what the page keeps to itself."""

from harness.installation import example
from tempobill.api.page.responses import hand_over
from tempobill.api.page.visit import Visit
from tests.page.visitor import Screen, visit

MARKUP = "<script>alert(1)</script>\"'><img src=x>{{ 7 * 7 }}"


async def test_only_an_admins_own_form_sent_from_the_page_changes_anything(world):
    acme = await world.subscribe("pro")
    admin, member, other = await visit(acme), await visit(acme, role="member"), await visit(acme)
    screen = await admin.open()
    action, fields = form = (await admin.follow("Cancel subscription")).forms["Cancel subscription"]

    shown = await member.open()
    assert "View only" in shown.text and "Paid €299.00" in shown.text
    assert (shown.forms, shown.links) == ({}, {})
    for label in ("Cancel subscription", "Upgrade to Business", "PDF of Apr 1, 2027"):
        refused = await member.open(screen.links[label].replace(admin.token, member.token))
        assert refused.status == 403 and "only shows" in refused.text

    attempts = {
        "by a member": admin.send((action.replace(admin.token, member.token), fields)),
        "from another site": admin.send(form, headers={"Sec-Fetch-Site": "cross-site", "Origin": world.url}),
        "from a sibling domain": admin.send(form, headers={"Sec-Fetch-Site": "same-site"}),
        "from another origin": admin.send(form, headers={"Origin": "https://example.com"}),
        "from no origin": admin.send(form, headers={"Origin": "null"}),
        "with no ticket": admin.send((action, {})),
        "with a made-up ticket": admin.send((action, {"ticket": "bïllet"})),
        "with another link's ticket": admin.send((action.replace(admin.token, other.token), fields)),
        "with another form's ticket": admin.send((action, screen.forms["Payment details"][1])),
    }
    assert {how: Screen(await attempt).status for how, attempt in attempts.items()} == dict.fromkeys(attempts, 403)
    assert (await acme.get("/status"))["cancel_at_period_end"] is False

    assert (await admin.send(form, headers={"Origin": world.url})).status_code == 303
    [request] = await acme.events("cancel.requested")
    logged = [line for line in world.logged("request") if line["route"] == "/billing/{token}/cancel"][-1]
    assert (logged["account_id"], logged["caller"]) == (acme.id, request["actor"])
    assert admin.token not in world.log_text()
    history = await acme.workflow.fetch_history()
    assert not any(admin.token.encode() in event.SerializeToString() for event in history.events)

    [invoice] = await acme.stripe_invoices()
    stranger = await visit(world.account())
    assert (await stranger.open(f"{stranger.url}/invoices/{invoice.id}")).status == 404
    pdf = await world.web.get(screen.links["PDF of Apr 1, 2027"], follow_redirects=True)
    assert pdf.content.startswith(b"%PDF")


async def test_names_stay_text_and_dead_ends_are_pages_too(start_world):
    quoted = f"'''{MARKUP}'''"
    names = [(f'"{name}"', quoted) for name in ("Pro", "Operations", "email")]
    world = await start_world(example("operations", *names))
    acme = world.account("<b>")
    await acme.put("/account", name=MARKUP)
    await acme.use("chat")
    admin = await visit(acme, return_url='https://example.com/"><b>')

    screen = await admin.open()
    assert f"Billing {MARKUP}" in screen.text and f"Subscribe to {MARKUP}" in screen.forms
    assert screen.links["← Back to the app"] == 'https://example.com/"><b>'
    assert not {"script", "img", "b"} & set(screen.tags)

    dead_ends = {
        f"{admin.url}x": (403, "This link is not valid"),
        "/billing/%00%ff": (403, "This link is not valid"),
        "/billing": (404, "Nothing here"),
        f"{admin.url}/no/such/page": (404, "Nothing here"),
        f"{admin.url}?interval=weekly": (404, "Nothing here"),
        f"{admin.url}/invoices/%00": (404, "Nothing here"),
        f"{admin.url}/change?plan=gold": (400, "That plan is not on sale"),
        f"{admin.url}/cancel": (404, "no live subscription"),
    }
    for url, (status, words) in dead_ends.items():
        refused = await admin.open(url)
        assert refused.status == status and words in refused.text, url

    await world.advance(hours=1)
    expired = await admin.open()
    assert expired.status == 410 and "This link has expired" in expired.text and MARKUP not in expired.text
    assert Screen(await admin.send(screen.forms[f"Subscribe to {MARKUP}"])).status == 410
    assert admin.token not in world.log_text()

    for headers in (screen.response.headers, expired.response.headers):
        policy = dict(part.split(" ", 1) for part in headers["content-security-policy"].split("; "))
        assert policy["default-src"] == policy["frame-ancestors"] == "'none'"
        assert policy["form-action"] == f"'self' {world.sandbox_url}"
        assert (headers["referrer-policy"], headers["cache-control"]) == ("strict-origin", "no-store")

    # The sandbox has no custom domains, whose redirects `form-action` would block.
    leaving = hand_over(Visit(world.services, acme.id, None, admin.url), "https://pay.example.com/c/cs_1#key")
    assert (leaving.status_code, leaving.headers["refresh"]) == (200, "0; url=https://pay.example.com/c/cs_1#key")


async def test_a_click_is_the_users_and_links_can_be_revoked(world):
    acme, other = await world.subscribe("pro"), world.account()
    links = [(await acme.post("/page", user_id="ada"))["page_url"], (await other.post("/page"))["page_url"]]
    await world.web.get(links[0] + "/return")
    assert await world.sql("SELECT actor FROM operations ORDER BY created_at DESC LIMIT 1") == [("user:ada",)]
    posing = await world.api.post("/page", json={"user_id": "ada"}, headers=world.user(acme))
    await world.web.get(posing.json()["page_url"] + "/return")
    assert await world.sql("SELECT actor FROM operations ORDER BY created_at DESC LIMIT 1") == [("user:user-1",)]

    assert (await acme.request("DELETE", "/page")).json()["revoked"] == 2

    assert [(await world.web.get(link)).status_code for link in links] == [403, 200]
