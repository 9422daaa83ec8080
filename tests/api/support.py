import json
from contextlib import asynccontextmanager

from tempobill.api.call import BASE_PATH
from tempobill.store import api_keys
from tempobill.store.subscriptions import accounts
from tests.support.account import refusal

UNAUTHORIZED, FORBIDDEN = (401, "unauthorized"), (403, "forbidden")


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


async def new_key(world, *scopes):
    async with world.services.database.connection() as connection:
        _, secret = await api_keys.create(connection, "test", scopes)
    return secret


async def send(account, method, path, body, headers=None):
    """Bytes go as they are. Anything else goes as JSON with escapes, which can spell a lone surrogate."""
    content = json.dumps(body) if isinstance(body, dict | list) else body
    headers = {"X-Account-Id": account.id, **(headers or {})}
    return await account.world.api.request(method, path, content=content, headers=headers)


def field_at_fault(response):
    assert refusal(response) == (422, "invalid_request"), response.text
    error = response.json()["error"]
    assert error["message"].startswith(f"{error['details']['field']}: ")
    return error["details"]["field"]


def without(answer, *names):
    return {name: value for name, value in answer.items() if name not in names}


@asynccontextmanager
async def api_process(world):
    """Yields a client of a real `tempobill api`, which is killed afterwards."""
    async with world.process("api", "--port", 0) as process:
        yield await world.client(process.url + BASE_PATH, world.identity.api_key)


@asynccontextmanager
async def held_up(account):
    """Usage of the account waits meanwhile."""
    async with account.world.services.database.transaction() as connection:
        await accounts.lock(connection, account.id)
        yield
