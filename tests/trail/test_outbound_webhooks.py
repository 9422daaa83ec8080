import base64
from datetime import UTC, datetime

import pytest
from standardwebhooks import Webhook
from starlette.requests import Request
from starlette.responses import Response

from tempobill.activities.delivering import seconds_to_wait
from tempobill.activities.reconciling import Reconciling
from tempobill.api.webhook_events import EVENTS
from tempobill.runtime.http import LOOPBACK, listen, serving, url_of
from tests.production.support import doctor
from tests.support.account import FAILS_LATER
from tests.support.waiting import until

SECRET = "whsec_" + base64.b64encode(b"a secret of thirty-two bytes....").decode()
NEXT_SECRET = base64.b64encode(b"the one that is being rotated in").decode()


class Product:
    def __init__(self):
        self.status = 200
        self.headers = {}
        self.attempts = []
        self.accepted = {}

    async def __call__(self, scope, receive, send):
        request = Request(scope, receive)
        event = Webhook(SECRET).verify(await request.body(), dict(request.headers))
        assert Webhook(NEXT_SECRET).verify(await request.body(), dict(request.headers)) == event
        EVENTS[event["type"]].model_validate(event, extra="forbid")
        self.attempts.append(request.headers["webhook-id"])
        if self.status == 200:
            self.accepted[event["sequence"]] = event
        await Response(status_code=self.status, headers=self.headers)(scope, receive, send)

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
    return await start_world(outbound_webhook_url=product.url, outbound_webhook_secret=f"{NEXT_SECRET},{SECRET}")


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


async def deliveries(world):
    return [state for (state,) in await world.sql("SELECT delivery FROM account_events WHERE sequence IS NOT NULL")]


async def test_retry_after_is_obeyed_and_a_terminated_delivery_is_started_again(world, product):
    product.status, product.headers = 429, {"Retry-After": "3000"}
    await world.account().use("chat", 80)
    [event_id] = await until(lambda: product.attempts)
    delivery = world.services.temporal.get_workflow_handle(f"delivery/{event_id}")

    async def seconds_until_the_second_attempt():
        for pending in (await delivery.describe()).raw_description.pending_activities:
            return pending.attempt == 2 and pending.current_retry_interval.seconds
        return None

    assert 2990 < await until(seconds_until_the_second_attempt) <= 3000

    product.status = 200
    await delivery.terminate()
    await world.sql("UPDATE account_events SET handed_over_at = now() - interval '2 minutes'")
    await Reconciling(world.services).tidy_up()
    assert [event["id"] for event in await product.first(1)] == [event_id]


def test_retry_after_is_seconds_or_a_date_and_at_most_a_day():
    now = datetime(2027, 4, 1, tzinfo=UTC)
    waits = {"120": 120, "Thu, 01 Apr 2027 00:05:00 GMT": 300, "9" * 30: 86_400}
    ignored = ("", "0", "-5", "soon", "1.5", "9" * 5000, "Wed, 31 Mar 2027 00:00:00 GMT")
    for header, seconds in (waits | dict.fromkeys(ignored)).items():
        assert seconds_to_wait(header, now) == seconds, header


async def test_an_endpoint_that_is_gone_is_left_alone_and_misses_nothing_once_resumed(world, product):
    product.status = 410
    acme = world.account()
    await acme.use("chat", 80)
    await until(lambda: world.logged("outbound_endpoint_gone"))
    await acme.use("chat", 20)

    result, detail = (await doctor(world))["Outbound webhooks"]
    assert (result, "410 Gone" in detail, len(product.attempts)) == ("failed", True, 1)

    product.status = 200
    assert await world.run("webhooks", "resume") == (0, "Sending again.\n")
    assert [event["data"]["percent"] for event in await product.first(2)] == [80, 100]


async def test_a_worker_without_the_url_keeps_events_for_three_days(product, start_world):
    lacking = await start_world()
    await lacking.account().use("chat", 100)
    await lacking.sql("UPDATE account_events SET recorded_at = now() - interval '73 hours' WHERE sequence = 2")
    await Reconciling(lacking.services).tidy_up()
    assert sorted(await deliveries(lacking)) == ["skipped", "waiting"]
    assert "tempobill_outbox_age_seconds 0.0" in (await lacking.web.get("/metrics")).text

    settings = {"outbound_webhook_url": product.url, "outbound_webhook_secret": f"{SECRET},{NEXT_SECRET}"}
    await start_world(None, database_url=lacking.environment["DATABASE_URL"], **settings)
    assert [event["data"]["percent"] for event in await product.first(1)] == [80]
