"""Finishes FastAPI's OpenAPI document, so that the clients generated from it have the right types."""

import json
from typing import Any

from pydantic.json_schema import models_json_schema

from tempobill.api.webhook_events import EVENTS
from tempobill.billing.problems import Problem

Schema = dict[str, Any]

_SCHEMAS = "#/components/schemas/"
_WARNINGS = {"type": "array", "items": {"type": "string"}, "description": "Only if part of the request was ignored."}


def finish(document: Schema) -> None:
    schemas = document["components"]["schemas"]
    for schema in schemas.values():
        if "request_id" in schema.get("required", ()):
            schema["properties"]["warnings"] = _WARNINGS
    schemas["ErrorCode"] = {"type": "string", "enum": sorted(Problem.by_code), "description": "Releases may add more."}
    schemas["ErrorDetail"]["properties"]["code"] = {"$ref": f"{_SCHEMAS}ErrorCode"}
    events = _event_schemas()
    assert not events.keys() & schemas.keys(), "An event's model has the name of an answer's."
    schemas |= events
    for schema in schemas.values():
        _describe_defaults(schema)
    document["webhooks"] = {name: {"post": _delivery(model.__name__, model.__doc__)} for name, model in EVENTS.items()}


def _describe_defaults(schema: Schema) -> None:
    """In words, because some generators take a field that has a `default` to be required."""
    for name, field in schema.get("properties", {}).items():
        if name not in schema.get("required", ()) and (default := field.pop("default", None)) is not None:
            field["description"] = f"{field.get('description', '')} By default, `{json.dumps(default)}`.".strip()


def _event_schemas() -> dict[str, Schema]:
    _, found = models_json_schema(
        [(model, "serialization") for model in EVENTS.values()], ref_template=_SCHEMAS + "{model}"
    )
    references = {name: _SCHEMAS + model.__name__ for name, model in EVENTS.items()}
    any_event = {
        "oneOf": [{"$ref": reference} for reference in references.values()],
        "discriminator": {"propertyName": "type", "mapping": references},
    }
    return {**found["$defs"], "WebhookEvent": any_event}


def _delivery(schema_name: str, description: str | None) -> Schema:
    return {
        "operationId": f"receive{schema_name}",
        "description": f"{description} It is signed as a Standard Webhook.",
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": {"$ref": _SCHEMAS + schema_name}}},
        },
        "responses": {"2XX": {"description": "Accepted. After any other answer it is sent again, for three days."}},
    }
