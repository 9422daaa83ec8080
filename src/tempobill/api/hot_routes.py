"""The routes that a product calls on each of its own requests.

They are ordinary routes, which FastAPI documents and could serve. But its way of making their arguments costs more
than their work does, so these are made by hand.
"""

import re
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from pydantic import TypeAdapter
from starlette.responses import Response

from tempobill.api.access import authorize
from tempobill.api.bodies import BatchBody, Body, HoldBody, SettleBody, UsageBody
from tempobill.api.call import BASE_PATH, Call
from tempobill.api.fields import NAME, checked
from tempobill.api.query_warnings import warn_of_any_query
from tempobill.api.routes import holds, subscriptions, usage, usage_balances

_HOLD_ID = re.compile(f"(?<=^{BASE_PATH}/holds/)[^/]+")


class HotRoute(NamedTuple):
    path: str
    scope: str
    endpoint: Callable[..., Awaitable[Response]]
    body: TypeAdapter[Any] | None

    async def serve(self, call: Call) -> Response:
        warn_of_any_query(call)
        arguments: list[object] = [await authorize(call, self.scope)]
        if self.path != call.route_path and (hold_id := _HOLD_ID.search(call.route_path)):
            arguments.append(checked(NAME, hold_id[0], "hold_id"))
        if self.body:
            arguments.append(checked(self.body, call.json()))
        return await self.endpoint(*arguments)


_ROUTES = {
    (method, BASE_PATH + path): HotRoute(BASE_PATH + path, scope, endpoint, body and TypeAdapter(body))
    for method, path, scope, endpoint, body in list[tuple[str, str, str, Any, Any]](
        [
            ("POST", "/usage", "usage", usage.record_usage, UsageBody),
            ("POST", "/usage/batch", "usage", usage.record_usage_batch, BatchBody),
            ("POST", "/usage/check", "usage", usage.check_usage, UsageBody),
            ("POST", "/holds", "usage", holds.hold_units, HoldBody),
            ("POST", "/holds/{hold_id}/settle", "usage", holds.settle_hold, SettleBody),
            ("DELETE", "/holds/{hold_id}", "usage", holds.free_hold, Body),
            ("GET", "", "read", subscriptions.get_dashboard, None),
            ("GET", "/status", "read", subscriptions.get_status, None),
            ("GET", "/subscription", "read", subscriptions.get_subscription, None),
            ("GET", "/usage", "read", usage_balances.get_usage, None),
        ]
    )
}


def hot_route(method: str, path: str) -> HotRoute | None:
    if "/holds/" in path:
        return None if "{" in path else _ROUTES.get((method, _HOLD_ID.sub("{hold_id}", path)))
    return _ROUTES.get((method, path))
