from datetime import datetime
from decimal import Decimal

import stripe
from stripe.params.billing import MeterEventCreateParams

from tempobill.billing.money import plain
from tempobill.payments.client import Resource, write
from tempobill.payments.errors import calls_stripe
from tempobill.payments.fields import seconds


class Meters(Resource):
    @calls_stripe
    async def report(self, identifier: str, event_name: str, customer_id: str, units: Decimal, at: datetime) -> None:
        params: MeterEventCreateParams = {
            "event_name": event_name,
            "identifier": identifier,
            "timestamp": seconds(at),
            "payload": {"stripe_customer_id": customer_id, "value": plain(units)},
        }
        try:
            await write(identifier, self._v1.billing.meter_events.create_async, params)
        except stripe.InvalidRequestError as error:
            # A duplicate means that an earlier attempt arrived. Stripe gives this error no code.
            if "already exists with identifier" not in (error.user_message or ""):
                raise
