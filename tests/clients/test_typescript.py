import base64

from harness.installation import example
from tempobill.cli.local.servers import free_port
from tests.cli.processes import CHECKOUT, read_until, running, succeed
from tests.clients.packages import TYPESCRIPT, compile_typescript, install_typescript_client, needs_node
from tests.integrators.snippets import Snippets
from tests.support.account import ok, refusal

SECRET = f"whsec_{base64.b64encode(b'a' * 32).decode()}"


@needs_node
async def test_the_typescript_client_and_its_quickstart_work_from_the_package(start_world, tmp_path):
    await install_typescript_client(tmp_path)
    guide = Snippets("ts")
    (tmp_path / "guide.mts").write_text(guide.script)
    await compile_typescript(tmp_path, *TYPESCRIPT.glob("test/*.mts"), CHECKOUT / "examples/quickstart/app.mts")
    url = f"http://127.0.0.1:{(port := free_port(0))}"
    # This dialect shares the native paths, and rewords their errors. The client must not notice.
    catalog = example(
        "operations",
        ("[meters.seats]", '[meters.traces]\nresets = "monthly"\n\n[meters.seats]'),
        ("included = { ", "included = { traces = 0, "),
    )
    webhooks = {"outbound_webhook_url": f"{url}/webhooks/billing", "outbound_webhook_secret": SECRET}
    world = await start_world(catalog, dialect="traces", **webhooks)
    settings = {"BILLING_URL": world.url, "BILLING_KEY": world.identity.api_key, "BILLING_WEBHOOK_SECRET": SECRET}
    acme, product = world.account(), await world.client(url)
    product.headers["X-Account-Id"] = acme.id

    async with running(tmp_path, "node", "app.mjs", PORT=str(port), **settings) as app:
        await read_until(app, "Listening")
        await acme.use("chat", 99)
        assert ok(await product.post("/chat")) == "Hello!"
        assert refusal(await product.post("/chat")) == (429, "limit_exceeded")
        await world.control(f"/checkout/{ok(await product.post('/upgrade'))['session_id']}/pay")
        await read_until(app, f"{acme.id} is now on pro")
        ok(await product.post("/chat"))
        assert (await product.post("/webhooks/billing", json={"type": "plan.changed"})).status_code == 400

        printed = await succeed(
            tmp_path, "node", "--test-reporter=tap", "client.test.mjs", SUBSCRIBER=acme.id, **settings
        )
        assert "# fail 0\n" in printed and "# pass 0\n" not in printed

    (tmp_path / "guide.mjs").write_text(
        (tmp_path / "guide.mjs").read_text().replace('"acme"', f'"{world.account().id}"')
    )
    assert (await succeed(tmp_path, "node", "guide.mjs", **settings)).splitlines() == guide.output
