"""A dialect calls the native routes, and rewrites their answers with these."""

import json
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from fastapi import APIRouter, Response

from tempobill.api.envelope import REPLAYED, reply
from tempobill.api.routes.router import JsonRoute

Answer = dict[str, Any]


def dialect_router() -> APIRouter:
    return APIRouter(route_class=JsonRoute)


def read(native: Response) -> Answer:
    answer: Answer = json.loads(bytes(native.body), parse_float=Decimal)
    return answer


def amend(native: Response, added: Mapping[str, Any], *, without: tuple[str, ...] = ()) -> Response:
    kept = {name: value for name, value in read(native).items() if name not in without}
    is_replay = all(name in native.headers for name in REPLAYED)
    return reply({**kept, **added}, headers=REPLAYED if is_replay else None)


def by_meter(items: list[Answer]) -> dict[str, Answer]:
    return {item["usage_type"]: item for item in items}
