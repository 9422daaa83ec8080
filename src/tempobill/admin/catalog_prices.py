"""Makes a catalogue's products and prices in Stripe: several at a time, with progress, and safe to interrupt."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Sequence
from functools import partial
from typing import Any

from tempobill.billing.catalog.price_book import MeteredPrice, PriceBook
from tempobill.billing.problems import DependencyTimeout
from tempobill.payments.prices import Prices
from tempobill.payments.pricing import with_stripe_ids

Job = Callable[[], Awaitable[None]]
# Takes the steps as they are done, what to call them, and their number.
Progress = Callable[[AsyncIterable[None], str, int], AsyncIterable[None]]

_AT_ONCE = 4
_PAUSES_SECONDS = (0.5, 2, 5)


def unwatched(steps: AsyncIterable[None], _description: str, _total: int) -> AsyncIterable[None]:
    return steps


async def with_prices_made(prices: Prices, book: PriceBook, old: PriceBook | None, progress: Progress) -> PriceBook:
    """Each object has a name that follows from the catalogue, so a second run finds what the first one made."""
    order = _Order()
    await with_stripe_ids(order, book, old)
    products, rest = order.jobs(prices)
    async for _ in progress(_done(products, rest), "Products and prices", len(products) + len(rest)):
        pass
    return await with_stripe_ids(order, book, old)


class _Order:
    """Stands in for Stripe. It first notes what is asked for, and once its jobs have run, gives the real ids."""

    def __init__(self) -> None:
        self._products: dict[str, str] = {}
        self._fixed: dict[tuple[Any, ...], str] = {}
        self._metered: dict[tuple[Any, ...], MeteredPrice] = {}
        self._meter_ids: dict[str, str] | None = None

    async def product(self, product_id: str, name: str) -> str:
        self._products[product_id] = name
        return product_id

    async def fixed(self, *terms: Any) -> str:
        return self._fixed.setdefault(terms, "")

    async def metered(self, *terms: Any) -> MeteredPrice:
        return self._metered.setdefault(terms, MeteredPrice(price_id="", event_name=""))

    def jobs(self, prices: Prices) -> tuple[list[Job], list[Job]]:
        """Those for products, and those for the prices that need them."""

        async def product(product_id: str) -> None:
            await prices.product(product_id, self._products[product_id])

        async def fixed(terms: tuple[Any, ...]) -> None:
            self._fixed[terms] = await prices.fixed(*terms)

        async def metered(terms: tuple[Any, ...]) -> None:
            # Stripe cannot look a meter up by name, so all are listed once, and again if a creation is in doubt.
            if self._meter_ids is None:
                self._meter_ids = await prices.meter_ids()
            try:
                self._metered[terms] = await partial(prices.metered, meter_ids=self._meter_ids)(*terms)
            except DependencyTimeout:
                self._meter_ids = None
                raise

        price_jobs: list[Job] = [partial(fixed, terms) for terms in self._fixed]
        price_jobs += [partial(metered, terms) for terms in self._metered]
        return [partial(product, product_id) for product_id in self._products], price_jobs


async def _done(*stages: Sequence[Job]) -> AsyncIterator[None]:
    for jobs in stages:
        for start in range(0, len(jobs), _AT_ONCE):
            together = map(_patiently, jobs[start : start + _AT_ONCE])
            for outcome in await asyncio.gather(*together, return_exceptions=True):
                if outcome is not None:
                    raise outcome
                yield None


async def _patiently(job: Job) -> None:
    for pause in _PAUSES_SECONDS:
        try:
            return await job()
        except DependencyTimeout:
            await asyncio.sleep(pause)
    try:
        return await job()
    except DependencyTimeout as outage:
        remedy = "The catalogue in force has not changed. Apply again to go on from what has been made."
        raise DependencyTimeout(f"{outage.message} {remedy}") from None
