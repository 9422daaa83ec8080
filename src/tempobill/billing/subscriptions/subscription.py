"""A Stripe subscription, reduced to what billing decides by."""

from datetime import datetime
from typing import Any

from tempobill.billing.catalog.plans import Interval
from tempobill.billing.invoices.discounts import Discount
from tempobill.billing.subscriptions.futures import Future, Phase
from tempobill.billing.value import Value

KEEPS_THE_PLAN = frozenset({"active", "trialing", "past_due"})
_ENDED = frozenset({"canceled", "incomplete_expired"})


class Item(Value):
    id: str
    price_id: str
    # None for a cadence that Tempobill does not sell, such as weekly.
    interval: Interval | None
    metered: bool = False
    quantity: int = 1
    is_addon: bool = False


class ScheduledChange(Value):
    price_ids: tuple[str, ...]
    at: datetime
    resets_anchor: bool
    quantities: dict[str, int] = {}


class Subscription(Value):
    id: str
    customer_id: str
    status: str
    items: tuple[Item, ...]
    created_at: datetime
    anchor: datetime
    period_start: datetime
    period_end: datetime
    currency: str | None = None
    # The account named in its metadata, if Tempobill made it.
    account_id: str | None = None
    # When it will end, however that was asked for.
    cancel_at: datetime | None = None
    # False when only `cancel_at` is set, as Stripe's portal does.
    cancels_by_flag: bool = False
    ended_at: datetime | None = None
    trial_start: datetime | None = None
    trial_end: datetime | None = None
    schedule_id: str | None = None
    scheduled_change: ScheduledChange | None = None
    pending_update_expires_at: datetime | None = None
    collection_paused: bool = False
    charged_automatically: bool = True
    # It is in a trial that Stripe will end for want of a card.
    awaits_card: bool = False
    # Names the last update of seats that was made to it.
    seat_mark: str | None = None
    # Those that have lately ended are among them.
    discounts: tuple[Discount, ...] = ()
    # What a phase would have to say to leave the subscription as it is, and the phases that its schedule has ahead.
    settings: dict[str, Any] = {}
    later_phases: tuple[Phase, ...] = ()
    sold_by_checkout: bool = False
    # The charge for its present period was disputed, and the dispute lost.
    is_charged_back: bool = False
    # It is in a trial because a payer was given free time.
    has_free_time: bool = False
    # Stripe calls a subscription active while its first bank debit is pending, and even if that fails.
    awaits_first_payment: bool = False

    def with_payments_of(self, known: "Subscription") -> "Subscription":
        """A fresh read from Stripe lacks what was learnt from the invoices."""
        learnt = ("awaits_first_payment", "is_charged_back", "has_free_time")
        return self.model_copy(update={name: getattr(known, name) for name in learnt})

    @property
    def is_live(self) -> bool:
        return self.status not in _ENDED

    @property
    def keeps_the_plan(self) -> bool:
        return self.status in KEEPS_THE_PLAN and not (self.awaits_first_payment or self.is_charged_back)

    @property
    def suits_meters(self) -> bool:
        """A metered item would not have the tax rates and discounts of the plan's item."""
        return not self.settings.get("plan_item", {}).keys() & {"discounts", "tax_rates"}

    @property
    def is_paid_up(self) -> bool:
        return self.keeps_the_plan and self.status != "past_due"

    @property
    def base_item(self) -> Item:
        return min(self.items, key=lambda item: (item.metered, item.is_addon))

    @property
    def emptied_items(self) -> list[Item]:
        """Add-ons that have been given up, and are still to be removed."""
        return [item for item in self.items if not item.quantity and item != self.base_item]

    @property
    def days_until_due(self) -> int | None:
        return None if self.charged_automatically else self.settings.get("invoice_settings", {}).get("days_until_due")

    @property
    def metered_items(self) -> list[Item]:
        return [item for item in self.items if item.metered]

    @property
    def is_in_trial(self) -> bool:
        """Stripe calls it `past_due` if an invoice fails meanwhile, though its period is still free."""
        is_free = self.trial_end is not None and self.period_start < self.trial_end
        return self.status == "trialing" or (self.status == "past_due" and is_free)

    @property
    def is_in_first_trial(self) -> bool:
        return self.is_in_trial and not self.has_free_time

    @property
    def present(self) -> Phase:
        base = self.base_item
        others = [item for item in self.items if item != base and item.quantity]
        counted = [*(item for item in others if not item.metered), *([base] if base.quantity != 1 else [])]
        return Phase(
            starts_at=self.period_start,
            price_ids=tuple(item.price_id for item in (base, *others)),
            quantities={item.price_id: item.quantity for item in counted},
            settings=self.settings,
        )

    @property
    def future(self) -> Future:
        return Future(phases=self.later_phases, ends_at=self.cancel_at)
