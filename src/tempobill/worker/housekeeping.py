"""Long jobs on the ledger. They run beside the workflows, so that reconciliation never waits for one."""

import asyncio
import gzip
import os
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from tempobill.billing.windows import add_months
from tempobill.runtime.logs import log
from tempobill.runtime.vault import digest
from tempobill.services import Services
from tempobill.store.usage import daily_sums, recount, retention

_PAUSE_SECONDS = 600


@asynccontextmanager
async def running_housekeeping(services: Services) -> AsyncIterator[None]:
    """Several workers may take up the same account. They take turns, and the second finds nothing to do."""
    task = asyncio.create_task(_keep_house_for_ever(services))
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


async def keep_house(services: Services) -> None:
    async with services.database.connection() as connection:
        unsummed = await daily_sums.accounts_without(connection)
    await _for_each(unsummed, partial(_fill_daily_sums, services))
    if days := services.settings.retention_days:
        cutoff = _start_of_month(services.clock() - timedelta(days=days))
        async with services.database.connection() as connection:
            behind = await retention.accounts_behind(connection, cutoff)
        await _for_each(behind, partial(_summarise, services, cutoff))


async def _keep_house_for_ever(services: Services) -> None:
    while True:
        try:
            await keep_house(services)
        except Exception as error:
            log.warning("housekeeping_postponed", reason=str(error)[:200])
        await asyncio.sleep(_PAUSE_SECONDS)


async def _for_each(account_ids: list[str], job: Callable[[str], Awaitable[None]]) -> None:
    for account_id in account_ids:
        try:
            await job(account_id)
        except Exception as error:
            log.warning("housekeeping_postponed", account_id=account_id, reason=str(error)[:200])


async def _fill_daily_sums(services: Services, account_id: str) -> None:
    async with services.database.transaction() as connection:
        await recount.fill_daily_sums(connection, account_id)


async def _summarise(services: Services, cutoff: datetime, account_id: str) -> None:
    end = None
    while end != cutoff:
        async with services.database.transaction() as connection:
            await recount.take_turn(connection, account_id)
            oldest = await retention.oldest_event(connection, account_id, cutoff)
            end = add_months(_start_of_month(oldest), 1) if oldest else cutoff
            if oldest and (folder := services.settings.archive_dir):
                path = folder / f"{oldest:%Y-%m}" / _file_name(account_id)
                await _archive(retention.events_as_json(connection, account_id, end), path)
            await retention.summarise(connection, account_id, end)
        if oldest:
            log.info("events_summarised", account_id=account_id, month=f"{oldest:%Y-%m}")


async def _archive(pages: AsyncIterator[list[str]], path: Path) -> None:
    """On disk, whole, before any event is removed. The archive's own folder must exist, in case it is a lost mount."""
    path.parent.mkdir(exist_ok=True)
    draft = path.with_suffix(".new")
    with draft.open("wb") as file:
        with gzip.open(file, "wt", encoding="utf-8", compresslevel=6) as lines:
            async for page in pages:
                await asyncio.to_thread(lines.write, "\n".join(page) + "\n")
        file.flush()
        await asyncio.to_thread(os.fsync, file.fileno())
    draft.replace(path)
    for folder in path.parents[:2]:
        await asyncio.to_thread(_sync_folder, folder)


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _file_name(account_id: str) -> str:
    """An id may hold anything, so only its plain characters are shown, and a digest tells it from others."""
    return f"{re.sub(r'[^A-Za-z0-9_-]', '_', account_id)[:60]}.{digest(account_id)[:16]}.jsonl.gz"


def _start_of_month(moment: datetime) -> datetime:
    return moment.replace(day=1, hour=0, minute=0, second=0, microsecond=0)
