import base64

import pytest
from standardwebhooks import Webhook
from starlette.requests import Request
from starlette.responses import Response

from tempobill.runtime.http import LOOPBACK, listen, serving, url_of
from tests.support.account import FAILS_LATER
from tests.support.waiting import until

SECRET = "whsec_" + base64.b64encode(b"a secret of thirty-two bytes....").decode()


class Product:
    def __init__(self):
        self.status = 200
        self.attempts = []
        self.accepted = {}

    async def __call__(self, scope, receive, send):
        request = Request(scope, receive)
        event = Webhook(SECRET).verify(await request.body(), dict(request.headers))
        self.attempts.append(request.headers["webhook-id"])
        if self.status == 200:
            self.accepted[event["sequence"]] = event
        await Response(status_code=self.status)(scope, receive, send)

    async def first(self, count):
        await until(lambda: len(self.accepted) >= count)
        return [self.accepted[sequence] for sequence in range(1, count + 1)]


@pytest.fixture
async def product():
    product, listener = Product(), listen(LOOPBACK, 0)
    product.url = url_of(listener)
    async with serving(product, listener, drain_seconds=1):
        yield product


@pytest.fixture
async def world(product, start_world):
    return await start_world(outbound_webhook_url=product.url, outbound_webhook_secret=SECRET)


async def test_the_product_is_told_each_thing_once_signed_and_numbered(world, product):
    acme = await world.subscribe("pro")
    for quantity in (7_999, 1, 1, 2_099, 1):
        await acme.use("chat", quantity)
    await acme.cancel()
    await acme.switch_card(FAILS_LATER)
    await world.go_to("05-02")

    events = await product.first(7)

    assert [event["type"] for event in events[:5]] == [
        *("plan.changed", "usage.threshold", "usage.threshold", "subscription.cancel_scheduled", "plan.changed")
    ]
    assert {event["type"] for event in events[5:]} == {"payment.failed", "period.closed"}
    assert {event["account_id"] for event in events} == {acme.id}
    assert events[0]["data"]["limits"] == {"operations": 10_000, "seats": None}
    assert events[0]["data"]["features"] == {"support": "email"}
    assert [(event["data"]["percent"], event["data"]["used"]) for event in events[1:3]] == [(80, 8_000), (100, 10_100)]


async def test_a_dead_receiver_holds_up_nothing_and_gets_the_same_events_later(world, product):
    product.status = 503
    acme = await world.subscribe("pro")
    await acme.use("chat", 100)
    await world.go_to("05-02")
    assert await acme.invoice_totals() == [29_900, 29_900]
    await until(lambda: len(set(product.attempts)) == 2)

    product.status = 200

    events = await product.first(2)
    assert [event["type"] for event in events] == ["plan.changed", "period.closed"]
    assert set(product.attempts) == {event["id"] for event in events}
