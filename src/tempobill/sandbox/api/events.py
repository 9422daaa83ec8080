"""Events, and the one webhook endpoint they go to."""

import orjson
from stripe import params as sdk

from tempobill.sandbox.api.routing import PAGING, Routes, page, page_of
from tempobill.sandbox.core.account import API_VERSION, Account
from tempobill.sandbox.core.errors import ApiError, at_most_one, not_modelled
from tempobill.sandbox.core.store import Obj

routes = Routes()


@routes("GET /v1/events", sdk.EventListParams, f"{PAGING} created type types delivery_success")
def list_events(account: Account, params: Obj) -> Obj:
    def keep(record: Obj) -> bool:
        return "delivery_success" not in params or params["delivery_success"] == _delivered(account, record)

    at_most_one(params, "type", "types")
    types = [params["type"]] if "type" in params else params.get("types")
    if len(types or []) > 20:
        raise ApiError("At most 20 types can be given.", param="types")
    if any("*" in each for each in types or []):
        raise not_modelled("wildcards in event types", "type")
    found = page(account, "event", params, keep, keys=types)
    return found | {"data": [_event(account, record) for record in found["data"]]}


@routes("GET /v1/events/{id}", sdk.EventRetrieveParams)
def retrieve_event(account: Account, _: Obj, id_: str) -> Obj:
    return _event(account, account.get("event", id_))


@routes("GET /v1/webhook_endpoints", sdk.WebhookEndpointListParams, PAGING)
def list_webhook_endpoints(account: Account, params: Obj) -> Obj:
    endpoint = {
        "id": "we_sandbox",
        "object": "webhook_endpoint",
        "api_version": API_VERSION,
        "created": account.settings["created"],
        "enabled_events": ["*"],
        "metadata": {},
        "status": "enabled",
        "url": account.webhook_url,
    }
    return page_of([endpoint] if account.webhook_url else [], params)


def _delivered(account: Account, record: Obj) -> bool:
    return not record["dropped"] and not account.outbox.holds(record["id"])


def _event(account: Account, record: Obj) -> Obj:
    event: Obj = orjson.loads(record["body"])
    return event | {"pending_webhooks": 0 if _delivered(account, record) else 1}
