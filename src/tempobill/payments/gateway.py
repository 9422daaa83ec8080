from tempobill.payments.billed_terms import BilledTerms
from tempobill.payments.checkouts import Checkouts
from tempobill.payments.client import Client
from tempobill.payments.credit_notes import CreditNotes
from tempobill.payments.customers import Customers
from tempobill.payments.invoices import Invoices
from tempobill.payments.meters import Meters
from tempobill.payments.overage_terms import OverageTerms
from tempobill.payments.prices import Prices
from tempobill.payments.reversals import Reversals
from tempobill.payments.sales import Sales
from tempobill.payments.schedules import Schedules
from tempobill.payments.subscriptions import Subscriptions
from tempobill.payments.top_ups import TopUps
from tempobill.payments.webhooks import Events
from tempobill.runtime.settings import Settings

# Stripe allows 25 calls a second to one endpoint. The rest is left for customers who are waiting.
_BACKGROUND_CALLS_PER_SECOND = {"live": 45, "test": 20}


class Gateway:
    """Everything Tempobill asks of Stripe. A paced one spaces out its calls, for work that can wait."""

    def __init__(self, settings: Settings, *, paced: bool = False) -> None:
        pace = settings.stripe_calls_per_second
        if pace is None:
            pace = _BACKGROUND_CALLS_PER_SECOND["live" if settings.livemode else "test"]
        self._client = client = Client(settings, pace if paced else 0)
        self.billed_terms = BilledTerms(client)
        self.checkouts = Checkouts(client)
        self.credit_notes = CreditNotes(client)
        self.customers = Customers(client)
        self.events = Events(client)
        self.invoices = Invoices(client)
        self.meters = Meters(client)
        self.overage_terms = OverageTerms(client)
        self.prices = Prices(client)
        self.reversals = Reversals(client)
        self.sales = Sales(client)
        self.schedules = Schedules(client)
        self.subscriptions = Subscriptions(client)
        self.top_ups = TopUps(client)

    async def close(self) -> None:
        await self._client.close()
