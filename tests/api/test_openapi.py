"""The OpenAPI document is complete, and the API keeps to it."""

import asyncio
import os
import re
import sys
from pathlib import Path

from tempobill.billing.problems import Problem
from tempobill.billing.trail.event_types import OUTBOUND_TYPES
from tests.support.account import ok

CHECKS = (
    *("not_a_server_error", "status_code_conformance", "content_type_conformance"),
    *("response_headers_conformance", "response_schema_conformance"),
)


async def operations_of(world):
    document = ok(await world.web.get("/openapi.json"))
    return document, [operation for path in document["paths"].values() for operation in path.values()]


async def test_every_operation_is_described(world):
    document, operations = await operations_of(world)
    assert len({operation["operationId"] for operation in operations}) == len(operations)
    assert {tag for operation in operations for tag in operation["tags"]} == {tag["name"] for tag in document["tags"]}
    for operation in operations:
        assert operation["description"]
        assert all(given.get("description") for given in operation.get("parameters", ())), operation["operationId"]
    bodies = [schema for name, schema in document["components"]["schemas"].items() if name.endswith("Body")]
    assert bodies and all(schema["examples"] for schema in bodies)


async def test_generators_get_optional_fields_error_codes_and_webhooks(world):
    document, _ = await operations_of(world)
    schemas = document["components"]["schemas"]
    optional = [
        field
        for schema in schemas.values()
        for name, field in schema.get("properties", {}).items()
        if name not in schema.get("required", ())
    ]
    assert optional and not any("default" in field for field in optional)
    assert set(schemas["ErrorCode"]["enum"]) == Problem.by_code.keys()
    assert document["webhooks"].keys() == OUTBOUND_TYPES


async def test_the_reference_page_needs_no_network(world):
    page = (await world.web.get("/docs")).text
    assert "/openapi.json" in page and "://" not in page
    assets = re.findall(r'(?:src|href)="(.+?)"', page)
    assert [(await world.web.get(path)).status_code for path in assets] == [200, 200, 200]


async def test_every_error_is_declared_under_its_status_and_is_in_the_docs(world):
    _, operations = await operations_of(world)
    errors = [item for operation in operations for item in operation["responses"].items() if item[0] >= "400"]
    assert {error["content"]["application/json"]["schema"]["$ref"] for _, error in errors} == {
        "#/components/schemas/ErrorReply"
    }
    declared = {
        (int(status), code) for status, error in errors for code in re.findall(r"- `(\w+)`", error["description"])
    }
    # A wrong method belongs to no operation, and `batch_refused` is only ever a result within a batch's 200.
    assert declared | {(405, "method_not_allowed"), (409, "batch_refused")} == {
        (p.status, code) for code, p in Problem.by_code.items()
    }
    reference = (Path(__file__).parents[2] / "docs/api.md").read_text()
    assert [code for code in Problem.by_code if f"`{code}`" not in reference] == []


async def test_schemathesis_finds_no_500_and_no_answer_outside_the_schema(with_settings, tmp_path):
    """FUZZ_EXAMPLES, FUZZ_PHASES and FUZZ_SEED make a longer search."""
    world = await with_settings(app_url="https://app.example.com", changes_per_minute=100_000)
    acme = await world.subscribe("pro")
    await acme.buy("pro")
    options = {
        "--seed": os.environ.get("FUZZ_SEED", "1"),
        "--max-examples": os.environ.get("FUZZ_EXAMPLES", "10"),
        "--phases": os.environ.get("FUZZ_PHASES", "examples,fuzzing"),
        "--checks": ",".join(CHECKS),
        "--max-redirects": "0",
        "--generation-database": "none",
        "--generation-with-security-parameters": "false",
        "--suppress-health-check": "all",
    }
    process = await asyncio.create_subprocess_exec(
        *(Path(sys.executable).with_name("schemathesis"), "run", f"{world.url}/openapi.json"),
        *(f"{option}={value}" for option, value in options.items()),
        *("-H", f"Authorization: Bearer {world.identity.api_key}", "-H", f"X-Account-Id: {acme.id}"),
        env=os.environ | {"SCHEMATHESIS_HOOKS": str(Path(__file__).with_name("fuzzing_hooks.py"))},
        cwd=tmp_path,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    print((await process.communicate())[0].decode())
    assert process.returncode == 0

    # It got past authentication and validation, to where the bugs would be.
    requests = [line for line in world.logged("request") if line["account_id"] == acme.id]
    assert len({(line["method"], line["route"]) for line in requests if line["status"] == 200}) >= 25
