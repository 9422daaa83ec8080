import asyncio

from examples.assistant.app import create_app, echo
from tempobill.runtime.http import LOOPBACK, listen, serving, url_of
from tests.support.account import fields
from tests.support.waiting import until


async def stalling(question):
    """Stops for good at the word "stall"."""
    async for token in echo(question):
        if token == "stall ":
            await asyncio.Event().wait()
        yield token


async def test_a_stream_is_held_for_while_it_runs_and_charged_for_what_it_gave(start_world, monkeypatch):
    world, listener = await start_world("wallet", with_worker=False), listen(LOOPBACK, 0)
    for name, value in {"BILLING_URL": world.url, "BILLING_KEY": world.identity.api_key, "no_proxy": "*"}.items():
        monkeypatch.setenv(name, value)
    acme, product = world.account(), await world.client(url_of(listener))
    product.headers["X-Account-Id"] = acme.id

    async def wallet_is(left, held):
        return fields(await acme.get("/credits"), "total_remaining", "held") == (left, held)

    async with serving(create_app(stalling), listener, lifespan=True, drain_seconds=1):
        answer = await product.post("/answers", json={"prompt": "one two three four", "max_tokens": 3})
        assert answer.text == "one two three "
        # The welcome pack's 1.00, less 4 x 0.00000175 and 3 x 0.000014.
        await until(lambda: wallet_is(0.999951, 0))

        costly = {"prompt": "one two stall four", "max_tokens": 49_996}
        async with product.stream("POST", "/answers", json=costly) as stream:
            chunks, heard = stream.aiter_text(), ""
            while heard != "one two ":
                heard += await anext(chunks)
            assert await wallet_is(0.299951, 0.7)
            assert (await product.post("/answers", json=costly)).status_code == 402
        # The reader has gone, after two tokens.
        await until(lambda: wallet_is(0.999916, 0))
