from fastapi import FastAPI
from fastapi.testclient import TestClient

from examples.quickstart.app import app, signed_in
from tempobill_client import Tempobill
from tempobill_client.fastapi import charge


def test_the_quickstart_charges_sells_and_is_told(tempobill, capsys):
    acme = tempobill.account()
    # Used like this, it runs each request in an event loop of its own.
    product = TestClient(app, headers={"X-Account-Id": acme.id})
    acme.use("chat", 99)
    assert product.post("/chat").json() == "Hello!"
    refused = product.post("/chat")
    assert (refused.status_code, refused.json()["detail"]["code"]) == (429, "limit_exceeded")

    tempobill.pay(product.post("/upgrade").json()["checkout_url"])
    assert product.post("/chat").status_code == 200
    assert product.post("/webhooks/billing", **tempobill.webhook(acme.id, "plan.changed")).status_code == 200
    assert capsys.readouterr().out == f"{acme.id} is now on pro\n"
    assert product.post("/webhooks/billing", json={"type": "plan.changed"}).status_code == 400


def test_a_route_can_cost_what_its_request_says_and_is_refused_in_an_outage(tempobill, proxy):
    def pages(pages: int):
        return pages

    product = FastAPI()
    per_page = charge(Tempobill(proxy.url, deadline=2), "chat", account=signed_in, quantity=pages)

    @product.post("/print")
    def print_pages(decision=per_page):
        return decision["remaining"]

    client = TestClient(product, headers={"X-Account-Id": tempobill.account().id})
    assert client.post("/print?pages=12").json() == 88
    proxy.lasting_fault = "bad gateway"
    assert client.post("/print?pages=1").status_code == 503
