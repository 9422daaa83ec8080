"""Meter events, and the stretch of them that a metered item has yet to bill."""

import re
from decimal import Decimal

from tempobill.sandbox.core.account import Account, new_id
from tempobill.sandbox.core.clock import DAY, MINUTE
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj

OLDEST_EVENT = 35 * DAY
FURTHEST_AHEAD = 5 * MINUTE
IDENTIFIER_HELD = DAY
VALUE = re.compile(r"-?\d{1,15}(\.\d{1,12})?")


def record(account: Account, params: Obj) -> Obj:
    identifier = params.get("identifier") or new_id("mev")
    timestamp = params.get("timestamp", account.now)
    if timestamp < account.now - OLDEST_EVENT:
        raise ApiError("The event's timestamp is more than 35 days old.", param="timestamp")
    key = f"{params['event_name']}/{identifier}"
    earlier = account.store.select("usage", keys=[key])
    if any(account.now < each["created"] + IDENTIFIER_HELD for each in earlier):
        raise ApiError(
            f"An event already exists with identifier {identifier}.", headers={"Stripe-Should-Retry": "false"}
        )
    counted = _as_counted(account, params) if timestamp <= account.now + FURTHEST_AHEAD else {}
    account.create("usage", id=new_id("usage"), created=account.now, _key=key, _at=timestamp, **counted)
    return {
        "object": "billing.meter_event",
        "created": account.now,
        "event_name": params["event_name"],
        "identifier": identifier,
        "payload": params["payload"],
        "timestamp": timestamp,
    }


def _as_counted(account: Account, params: Obj) -> Obj:
    """Empty for an event that Stripe accepts and then discards."""
    meter = account.keyed("billing.meter", params["event_name"])
    if meter is None:
        return {}
    payload = params["payload"]
    customer = account.store.find("customer", payload.get(meter["customer_mapping"]["event_payload_key"], ""))
    value = payload.get(meter["value_settings"]["event_payload_key"], "")
    if meter["default_aggregation"]["formula"] == "count":
        value = "1"
    if customer is None or customer.get("deleted") or not VALUE.fullmatch(value):
        return {}
    return {"_owner": f"{customer['id']}/{meter['id']}", "value": value}


def total(account: Account, customer: str, meter: str, since: int, until: int) -> Decimal:
    events = account.store.select("usage", owner=f"{customer}/{meter}", since=since, until=until)
    return sum((Decimal(event["value"]) for event in events), Decimal(0))


def is_metered(item: Obj) -> bool:
    return item["price"]["recurring"] is not None and item["price"]["recurring"]["usage_type"] == "metered"


def count_from(item: Obj, moment: int, already_seen: Decimal = Decimal(0)) -> None:
    item["_unbilled"] = {"since": moment, "seen": str(already_seen), "meter": item["price"]["recurring"]["meter"]}


def count_from_now(account: Account, customer: str, item: Obj) -> None:
    """On a frozen clock much happens in one second, so what this one already holds is set aside."""
    meter = item["price"]["recurring"]["meter"]
    count_from(item, account.now, total(account, customer, meter, account.now, account.now + 1))


def quantity(account: Account, customer: str, stretch: Obj) -> Decimal:
    used = total(account, customer, stretch["meter"], stretch["since"], stretch["until"])
    return max(used - Decimal(stretch["seen"]), Decimal(0))
