"""Billing Meters."""

from stripe.params import billing as sdk

from tempobill.sandbox.api.routing import PAGING, Routes, matching, page, page_of
from tempobill.sandbox.core.account import Account, new_id
from tempobill.sandbox.core.clock import MINUTE
from tempobill.sandbox.core.errors import ApiError
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import usage

routes = Routes()
routes.retrieve("/v1/billing/meters", sdk.MeterRetrieveParams, "billing.meter")


@routes(
    "POST /v1/billing/meters",
    sdk.MeterCreateParams,
    "display_name event_name default_aggregation.formula=sum|count customer_mapping value_settings",
)
def create_meter(account: Account, params: Obj) -> Obj:
    if account.keyed("billing.meter", params["event_name"]):
        raise ApiError(f"An active meter already exists for {params['event_name']}.", param="event_name")
    meter = account.create(
        "billing.meter",
        id=new_id("mtr_test"),
        customer_mapping={"type": "by_id", "event_payload_key": "stripe_customer_id"},
        status="active",
        updated=account.now,
        value_settings={"event_payload_key": "value"},
        _key=params["event_name"],
    )
    meter.update(params)
    return account.emit("billing.meter.created", meter)


@routes("POST /v1/billing/meters/{id}/deactivate", sdk.MeterDeactivateParams)
def deactivate_meter(account: Account, _: Obj, id_: str) -> Obj:
    """Without its key, the meter counts no more events and its event name is free."""
    meter = account.get("billing.meter", id_)
    if meter["status"] != "active":
        raise ApiError(f"The meter {id_} is already inactive.")
    meter.update(status="inactive", status_transitions={"deactivated_at": account.now}, updated=account.now, _key=None)
    return account.emit("billing.meter.deactivated", meter)


@routes("GET /v1/billing/meters", sdk.MeterListParams, f"{PAGING} status")
def list_meters(account: Account, params: Obj) -> Obj:
    return page(account, "billing.meter", params, matching(params, "status"))


@routes("POST /v1/billing/meter_events", sdk.MeterEventCreateParams, "event_name identifier timestamp payload")
def create_meter_event(account: Account, params: Obj) -> Obj:
    return usage.record(account, params)


@routes(
    "GET /v1/billing/meters/{id}/event_summaries",
    sdk.MeterEventSummaryListParams,
    f"{PAGING} customer start_time end_time",
)
def list_summaries(account: Account, params: Obj, id_: str) -> Obj:
    account.get("billing.meter", id_)
    account.get("customer", params["customer"], "customer")
    start, end = params["start_time"], params["end_time"]
    if start % MINUTE or end % MINUTE or start >= end:
        raise ApiError("start_time and end_time must be whole minutes, in that order.", param="start_time")
    summary = {
        "id": new_id("mtrusg"),
        "object": "billing.meter_event_summary",
        "aggregated_value": float(usage.total(account, params["customer"], id_, start, end)),
        "end_time": end,
        "meter": id_,
        "start_time": start,
    }
    return page_of([summary], params)
