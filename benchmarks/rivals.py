"""What one would write instead of Tempobill: `python -m benchmarks.rivals NAME PORT`, on the same server."""

import asyncio
import gc
import os
import sys
from typing import Annotated

import uvicorn
import uvloop
from fastapi import FastAPI, Header
from psycopg_pool import AsyncConnectionPool
from pydantic import BaseModel
from redis.asyncio import Redis

from tempobill.runtime.http import LOOPBACK, listen, serving

PATH = "/api/v1/billing/usage"
LIMIT = 2_000_000
SCHEMA = """
    CREATE TABLE rival_counters (account_id text PRIMARY KEY, used bigint NOT NULL DEFAULT 0);
    CREATE TABLE rival_events (
        account_id text, key text, event text NOT NULL, quantity bigint NOT NULL,
        at timestamptz NOT NULL DEFAULT now(), PRIMARY KEY (account_id, key));
"""
_COUNT_IN_REDIS = """
    local used = tonumber(redis.call('GET', KEYS[1]) or '0')
    if used + ARGV[1] > tonumber(ARGV[2]) then return -1 end
    if not redis.call('SET', KEYS[2], 1, 'NX', 'EX', 86400) then return used end
    return redis.call('INCRBY', KEYS[1], ARGV[1])
"""
AccountId = Annotated[str, Header(alias="X-Account-Id")]


class Event(BaseModel):
    event: str
    quantity: int = 1
    idempotency_key: str


class Answer(BaseModel):
    allowed: bool
    used: int


async def hand_written(app):
    pool = AsyncConnectionPool(os.environ["DATABASE_URL"], min_size=10, open=False)
    await pool.open(wait=True)

    @app.post(PATH)
    async def record(event: Event, account_id: AccountId) -> Answer:
        async with pool.connection() as connection:
            locked = await connection.execute(
                "SELECT used FROM rival_counters WHERE account_id = %s FOR UPDATE", [account_id]
            )
            [used] = await locked.fetchone()
            if used + event.quantity > LIMIT:
                return Answer(allowed=False, used=used)
            inserted = await connection.execute(
                "INSERT INTO rival_events VALUES (%s, %s, %s, %s) ON CONFLICT DO NOTHING",
                [account_id, event.idempotency_key, event.event, event.quantity],
            )
            used += event.quantity * inserted.rowcount
            await connection.execute("UPDATE rival_counters SET used = %s WHERE account_id = %s", [used, account_id])
        return Answer(allowed=True, used=used)


async def redis(app):
    count = Redis(host=LOOPBACK, port=int(os.environ["REDIS_PORT"])).register_script(_COUNT_IN_REDIS)

    @app.post(PATH)
    async def record(event: Event, account_id: AccountId) -> Answer:
        used = await count([account_id, f"{account_id}/{event.idempotency_key}"], [event.quantity, LIMIT])
        return Answer(allowed=used >= 0, used=used)


async def empty(app):
    @app.post(PATH)
    async def record(event: Event) -> Answer:
        return Answer(allowed=True, used=event.quantity)


RIVALS = {"hand-written": hand_written, "Redis": redis, "empty": empty, "empty, stock uvicorn": empty}


async def main(name, port):
    app = FastAPI()
    await RIVALS[name](app)
    if name.endswith("stock uvicorn"):
        listener = listen(LOOPBACK, port)
        print("rival_started", flush=True)
        return await uvicorn.Server(uvicorn.Config(app, access_log=False)).serve([listener])
    async with serving(app, listen(LOOPBACK, port)):
        # As `tempobill api` does.
        gc.freeze()
        gc.set_threshold(50_000)
        print("rival_started", flush=True)
        return await asyncio.Future()


if __name__ == "__main__":
    uvloop.run(main(sys.argv[1], int(sys.argv[2])))
