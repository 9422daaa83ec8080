"""A sandbox served on loopback, with a webhook receiver and the steps that most tests share."""

import asyncio
import socket
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import httpx2
import stripe
import uvicorn
from starlette.requests import Request
from starlette.responses import Response

from tempobill.sandbox import Sandbox

API_KEY = "sk_test_sandbox"
WEBHOOK_SECRET = "whsec_sandbox"
PAYS = "4242424242424242"
DECLINED = "4000000000000002"
FAILS_LATER = "4000000000000341"
NEEDS_AUTHENTICATION = "4000002760003184"
UPGRADE = {"proration_behavior": "always_invoice", "payment_behavior": "pending_if_incomplete"}


def at(text):
    """Unix seconds for a moment in 2027, such as `05-16T12:00`."""
    return int(datetime.fromisoformat(f"2027-{text}").replace(tzinfo=UTC).timestamp())


class Server(uvicorn.Server):
    """Uvicorn, without the tenths of a second that it spends polling and draining."""

    async def start(self, listener):
        self.config.load()
        self.lifespan = self.config.lifespan_class(self.config)
        await self.startup([listener])

    async def stop(self):
        self.servers[0].close()
        for connection in list(self.server_state.connections):
            connection.shutdown()
        await self.lifespan.shutdown()


def listen():
    listener = socket.socket(proto=socket.IPPROTO_TCP)
    listener.bind(("127.0.0.1", 0))
    return listener, f"http://127.0.0.1:{listener.getsockname()[1]}"


@asynccontextmanager
async def serving(app, listener, lifespan="on"):
    server = Server(uvicorn.Config(app, log_config=None, lifespan=lifespan, interface="asgi3"))
    await server.start(listener)
    try:
        yield
    finally:
        await server.stop()


class Receiver:
    def __init__(self):
        self.url = None
        self.events = []
        self.status = 200
        self._arrived = asyncio.Condition()

    async def __call__(self, scope, receive, send):
        request = Request(scope, receive)
        event = stripe.Webhook.construct_event(
            await request.body(), request.headers["stripe-signature"], WEBHOOK_SECRET
        )
        if self.status == 200:
            async with self._arrived:
                self.events.append(event)
                self._arrived.notify_all()
        await Response(status_code=self.status)(scope, receive, send)

    @property
    def types(self):
        return [event.type for event in self.events]

    async def wait_for(self, event_type):
        async with asyncio.timeout(5), self._arrived:
            await self._arrived.wait_for(lambda: event_type in self.types)


class World:
    def __init__(self, url, http, sdk_http):
        self.url = url
        self.http = http
        addresses = dict.fromkeys(("api", "connect", "files", "meter_events"), url)
        self.v1 = stripe.StripeClient(API_KEY, base_addresses=addresses, http_client=sdk_http).v1

    async def request(self, method, path, **options):
        headers = {"Authorization": f"Bearer {API_KEY}", **options.pop("headers", {})}
        return await self.http.request(method, self.url + path, headers=headers, **options)

    async def control(self, route, verb="POST", *, answers=200, **body):
        response = await self.request(verb, f"/sandbox/{route}", json=body)
        assert response.status_code == answers, response.text
        return response.json()

    async def go_to(self, moment):
        return await self.control("clock", to=at(moment))

    async def use_card(self, subscription, card):
        await self.control(f"customers/{subscription.customer}/card", card=card)

    async def price(self, amount, interval="month", *, name="Plan", **recurring):
        product = await self.v1.products.create_async({"name": name})
        params = {"product": product.id, "currency": "usd", "unit_amount_decimal": str(amount)}
        params |= {"recurring": {"interval": interval, **recurring}} if interval else {}
        return (await self.v1.prices.create_async(params)).id

    async def metered_price(self, amount, event_name="calls"):
        params = {"display_name": "Calls", "event_name": event_name, "default_aggregation": {"formula": "sum"}}
        meter = await self.v1.billing.meters.create_async(params)
        return await self.price(amount, usage_type="metered", meter=meter.id)

    async def tax_rate(self, percentage, *, inclusive=False):
        params = {"display_name": "VAT", "percentage": percentage, "inclusive": inclusive}
        return (await self.v1.tax_rates.create_async(params)).id

    async def coupon(self, **params):
        params = {"duration": "repeating" if "duration_in_months" in params else "forever", **params}
        params |= {"currency": "usd"} if "amount_off" in params else {}
        return (await self.v1.coupons.create_async(params)).id

    async def start(self, amount, *, customer=None, item=None, **params):
        """Subscribes through the API, without Checkout."""
        items = [{"price": await self.price(amount), **(item or {})}]
        params = {"customer": customer or await self.customer(), "items": items, **params}
        return await self.v1.subscriptions.create_async(params)

    async def customer(self, token="pm_card_visa", **details):
        params = {"payment_method": token, "invoice_settings": {"default_payment_method": token}}
        return (await self.v1.customers.create_async((params if token else {}) | details)).id

    async def checkout(self, price, *metered, mode="subscription", **params):
        line_items = [{"price": price, "quantity": 1}, *({"price": each} for each in metered)]
        params = {"mode": mode, "customer": await self.customer(None), "line_items": line_items, **params}
        return await self.v1.checkout.sessions.create_async(params)

    async def pay(self, session, **body):
        await self.control(f"checkout/{session.id}/pay", **body)
        return await self.v1.checkout.sessions.retrieve_async(session.id)

    async def subscribe(self, amount, *metered, card=PAYS, **params):
        session = await self.pay(await self.checkout(await self.price(amount), *metered, **params), card=card)
        return await self.v1.subscriptions.retrieve_async(session.subscription)

    async def reread(self, subscription):
        return await self.v1.subscriptions.retrieve_async(subscription.id, {"expand": ["latest_invoice"]})

    async def update(self, subscription, **params):
        return await self.v1.subscriptions.update_async(subscription.id, params | {"expand": ["latest_invoice"]})

    async def swap(self, subscription, price, **params):
        return await self.update(subscription, items=[{"id": subscription.items.data[0].id, "price": price}], **params)

    async def report(self, subscription, value, event_name="calls", **params):
        payload = {"stripe_customer_id": subscription.customer, "value": str(value)}
        return await self.v1.billing.meter_events.create_async({"event_name": event_name, "payload": payload, **params})

    async def add_item(self, customer, amount, **params):
        return await self.v1.invoice_items.create_async(
            {"customer": customer, "amount": amount, "currency": "usd", **params}
        )

    async def bill(self, customer, amount, **params):
        invoice = await self.v1.invoices.create_async({"customer": customer, **params})
        await self.add_item(customer, amount, invoice=invoice.id)
        await self.v1.invoices.finalize_invoice_async(invoice.id, {"auto_advance": True})
        return await self.v1.invoices.retrieve_async(invoice.id)

    async def invoices(self, subscription):
        return (await self.v1.invoices.list_async({"customer": subscription.customer, "limit": 100})).data[::-1]

    async def totals(self, subscription):
        return [invoice.total for invoice in await self.invoices(subscription)]


@asynccontextmanager
async def running(folder, clients, **options):
    listener, url = listen()
    options = {"webhook_url": None, "frozen_at": at("04-01"), **options}
    world = World(url, *clients)
    world.sandbox = Sandbox(folder=folder, url=url, api_key=API_KEY, webhook_secret=WEBHOOK_SECRET, **options)
    async with serving(world.sandbox.app, listener):
        yield world


@asynccontextmanager
async def http_clients():
    sdk_http = stripe.HTTPXClient()
    async with httpx2.AsyncClient(trust_env=False) as http:
        yield http, sdk_http
    await sdk_http.close_async()
