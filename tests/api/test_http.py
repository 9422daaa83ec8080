"""The plainest requests take a shortcut round ASGI. However one is sent, its answer must be the same."""

import asyncio
import json
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

import pytest

from tempobill.api.call import BASE_PATH
from tests.support.account import ok

EVENT = b'{"event":"agent_run"}'


@asynccontextmanager
async def connected(world):
    address = urlsplit(world.url)
    reader, writer = await asyncio.open_connection(address.hostname, address.port)
    try:
        async with asyncio.timeout(60):
            yield reader, writer
    finally:
        writer.close()


def head(account, *more, line=f"POST {BASE_PATH}/usage HTTP/1.1"):
    known = [f"Authorization: Bearer {account.world.identity.api_key}", f"X-Account-Id: {account.id}"]
    return "\r\n".join([line, "Host: test", *known, *more, "", ""]).encode()


def usage(account, *more, **options):
    return head(account, f"Content-Length: {len(EVENT)}", *more, **options) + EVENT


async def answer_from(reader):
    status, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
    headers = dict(line.split(": ", 1) for line in lines)
    return int(status.split()[1]), headers, json.loads(await reader.readexactly(int(headers["content-length"])))


async def test_an_answer_is_the_same_by_the_shortcut_and_without_it(world):
    acme = world.account()
    whole = usage(acme, "Idempotency-Key: one")
    chunked = head(acme, "Idempotency-Key: one", "Transfer-Encoding: chunked") + b"%x\r\n%b\r\n0\r\n\r\n" % (
        len(EVENT),
        EVENT,
    )
    answers = []
    async with connected(world) as (reader, writer):
        for request in (whole, whole, chunked):
            writer.write(request)
            status, headers, body = await answer_from(reader)
            assert headers.pop("x-request-id") == body.pop("request_id")
            answers.append((status, headers | {"date": "any"}, body))

    first, by_shortcut, without = answers
    assert by_shortcut == without
    assert without == (200, first[1] | {"idempotent-replayed": "true"}, first[2])


async def test_pipelined_requests_are_answered_in_order(world):
    acme = world.account()
    other = head(acme, line=f"GET {BASE_PATH}/nothing HTTP/1.1")
    async with connected(world) as (reader, writer):
        writer.write(usage(acme) + other + usage(acme) + usage(acme))
        answers = [await answer_from(reader) for _ in range(4)]
        writer.write(usage(acme))
        answers.append(await answer_from(reader))

    assert [body.get("used", status) for status, _, body in answers] == [1, 404, 2, 3, 4]


async def test_a_request_may_arrive_a_byte_at_a_time(world):
    async with connected(world) as (reader, writer):
        for byte in usage(world.account()):
            writer.write(bytes([byte]))
            await asyncio.sleep(0)

        assert (await answer_from(reader))[2]["used"] == 1


async def test_a_caller_that_waits_for_leave_to_send_its_body_gets_it(world):
    async with connected(world) as (reader, writer):
        writer.write(usage(world.account(), "Expect: 100-continue").removesuffix(EVENT))
        assert await reader.readuntil(b"\r\n\r\n") == b"HTTP/1.1 100 Continue\r\n\r\n"
        writer.write(EVENT)

        assert (await answer_from(reader))[2]["used"] == 1


@pytest.mark.parametrize(("version", "more"), [("1.0", ()), ("1.1", ("Connection: close",))])
async def test_a_connection_that_is_not_to_be_kept_is_closed(world, version, more):
    async with connected(world) as (reader, writer):
        writer.write(usage(world.account(), *more, line=f"POST {BASE_PATH}/usage HTTP/{version}"))

        assert ((await answer_from(reader))[0], await reader.read()) == (200, b"")


async def test_half_an_event_is_not_counted(world):
    acme = world.account()
    async with connected(world) as (reader, writer):
        writer.write(head(acme, f"Content-Length: {len(EVENT) + 1}") + EVENT)
        writer.write_eof()
        assert await reader.read() == b""

    assert (await acme.use("agent_run"))["used"] == 1


@pytest.mark.parametrize("key", ['a"b\\', '\\"', "\\n{,} NULL", "é\u200d", 17])
async def test_a_batch_stores_a_key_as_a_single_event_does(world, key):
    acme = world.account()
    event = {"account_id": acme.id, "event": "agent_run", "idempotency_key": key}

    [result] = ok(await acme.request("POST", "/usage/batch", {"events": [event]}))["results"]

    assert (await acme.use("agent_run", idempotency_key=key))["event_id"] == result["event_id"]
    assert await world.sql("SELECT idempotency_key FROM ledger WHERE account_id = %s", acme.id) == [(str(key),)]
