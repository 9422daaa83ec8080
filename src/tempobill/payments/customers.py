from datetime import datetime, timedelta
from functools import partial

from stripe.params import CustomerCreateParams, CustomerUpdateParams
from stripe.params.billing_portal import SessionCreateParams

from tempobill.payments.client import ACCOUNT, OPERATION, PAGE, Resource, write
from tempobill.payments.errors import calls_stripe
from tempobill.payments.fields import seconds, tag

_CLOCK_SKEW = timedelta(minutes=10)


class Customers(Resource):
    @calls_stripe
    async def find_created_by(self, operation_id: str, since: datetime) -> str | None:
        """Lists and does not search, because Stripe's search lags."""
        page = await self._v1.customers.list_async({"created": {"gte": seconds(since - _CLOCK_SKEW)}, "limit": PAGE})
        async for customer in page.auto_paging_iter():
            if tag(customer, OPERATION) == operation_id:
                return customer.id
        return None

    @calls_stripe
    async def create(self, operation_id: str, account_id: str) -> str:
        params: CustomerCreateParams = {"metadata": {ACCOUNT: account_id, OPERATION: operation_id}}
        return (await write(f"{operation_id}/customer", self._v1.customers.create_async, params)).id

    @calls_stripe
    async def set_contact(self, intent: str, customer_id: str, name: str | None, email: str | None) -> None:
        params: CustomerUpdateParams = {}
        if name is not None:
            params["name"] = name
        if email is not None:
            params["email"] = email
        if params:
            await write(f"{intent}/contact", partial(self._v1.customers.update_async, customer_id), params)

    @calls_stripe
    async def erase(self, intent: str, customer_id: str) -> None:
        """Invoices that are already finalized keep the name and address that they were issued to."""
        params: CustomerUpdateParams = {"name": "", "email": "", "phone": "", "address": "", "description": ""}
        await write(f"{intent}/erase", partial(self._v1.customers.update_async, customer_id), params)

    @calls_stripe
    async def is_deleted(self, customer_id: str) -> bool:
        return bool(getattr(await self._v1.customers.retrieve_async(customer_id), "deleted", False))

    @calls_stripe
    async def open_portal(self, operation_id: str, customer_id: str, return_url: str) -> str:
        params: SessionCreateParams = {"customer": customer_id, "return_url": return_url}
        return (await write(f"{operation_id}/portal", self._v1.billing_portal.sessions.create_async, params)).url
