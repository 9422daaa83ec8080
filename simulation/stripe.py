"""Stripe's API as a person's Dashboard uses it, and how to read its invoices."""

from datetime import UTC, datetime
from typing import NamedTuple

import httpx2

from simulation.patience import Violation, persist


class Line(NamedTuple):
    start: datetime
    gross: int
    # After discounts, with tax.
    total: int
    price_id: str | None


class Stripe:
    def __init__(self, http):
        self._http = http

    async def get(self, path, **filters):
        """Reads past any faults."""

        async def attempt():
            try:
                response = await self._http.get(f"/v1/{path}", params=dict(_form(filters)), timeout=5)
            except httpx2.TransportError:
                return None
            if response.status_code in (400, 404):
                raise Violation(f"Stripe refused GET {path}: {response.text}")
            return response.is_success and response.json()

        return await persist(attempt, path)

    async def list(self, path, **filters):
        """Every page, newest first."""
        found, page = [], {"has_more": True}
        while page["has_more"]:
            page = await self.get(path, limit=100, starting_after=found[-1]["id"] if found else None, **filters)
            found += page["data"]
        return found

    async def post(self, path, **fields):
        """Only while no faults are set."""
        return self._checked(await self._http.post(f"/v1/{path}", data=dict(_form(fields))))

    async def delete(self, path):
        return self._checked(await self._http.delete(f"/v1/{path}"))

    async def price_of(self, offer, currency):
        """The newest price at the offer's amount."""
        interval, prices = offer.interval.removesuffix("ly"), await self.list("prices")
        recurring = (
            price for price in prices if price["recurring"] and price["lookup_key"] and price["currency"] == currency
        )
        return next(p for p in recurring if (p["unit_amount"], p["recurring"]["interval"]) == (offer.price, interval))

    async def lines_of(self, invoice):
        """By id."""
        lines = invoice["lines"]
        found = await self.list(f"invoices/{invoice['id']}/lines") if lines["has_more"] else lines["data"]
        return {line["id"]: read_line(line) for line in found}

    async def charge_of(self, payment_intent):
        return (await self.get(f"payment_intents/{payment_intent}"))["latest_charge"]

    @staticmethod
    def _checked(response):
        if not response.is_success:
            raise Violation(f"Stripe refused {response.request.method} {response.url.path}: {response.text}")
        return response.json()


def moment(seconds):
    return seconds and datetime.fromtimestamp(seconds, UTC)


def subscription_of(invoice):
    return invoice["parent"] and invoice["parent"]["subscription_details"]["subscription"]


def read_line(line):
    discount, tax = (sum(each["amount"] for each in line[name] or ()) for name in ("discount_amounts", "taxes"))
    price_id = ((line["pricing"] or {}).get("price_details") or {}).get("price")
    return Line(moment(line["period"]["start"]), line["amount"], line["amount"] - discount + tax, price_id)


def _form(value, name=None):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _form(inner, f"{name}[{key}]" if name else key)
    elif isinstance(value, datetime):
        yield name, int(value.timestamp())
    elif value is not None:
        yield name, value
