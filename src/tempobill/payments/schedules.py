"""Sets what happens to a subscription later. Stripe then does it by itself, even if Tempobill is down."""

from datetime import datetime
from functools import partial
from typing import Any, cast

import stripe
from stripe.params import SubscriptionScheduleCreateParams, SubscriptionScheduleUpdateParams, SubscriptionUpdateParams

from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.subscriptions.futures import Future
from tempobill.payments.client import Resource, write
from tempobill.payments.errors import calls_stripe
from tempobill.payments.fields import id_of, seconds
from tempobill.payments.phases import live_discount_ids, phase_params, settings_of
from tempobill.payments.reading import SUBSCRIPTION_EXPANSIONS, base_item, read_subscription


class Schedules(Resource):
    @calls_stripe
    async def set_future(self, intent: str, subscription_id: str, future: Future, book: PriceBook) -> None:
        """Only phases need a schedule. Without one, the customer can still cancel in Stripe's portal."""
        found = await self._v1.subscriptions.retrieve_async(
            subscription_id, {"expand": [*SUBSCRIPTION_EXPANSIONS, "items.data.discounts"]}
        )
        phases = tuple(phase for phase in future.phases if not future.ends_by(phase.starts_at))
        if phases:
            return await self._schedule(intent, found, Future(phases=phases, ends_at=future.ends_at), book)
        if found.schedule:
            schedule_id = id_of(found.schedule)
            await write(
                f"{intent}/release/{schedule_id}",
                lambda _, options: self._v1.subscription_schedules.release_async(schedule_id, None, options),
                None,
            )
            found = await self._v1.subscriptions.retrieve_async(subscription_id)
        return await self._end_at(intent, found, future.ends_at)

    async def _end_at(self, intent: str, found: stripe.Subscription, end: datetime | None) -> None:
        subscription = read_subscription(found)
        changes: list[SubscriptionUpdateParams] = []
        if end == subscription.period_end:
            changes = [] if subscription.cancels_by_flag else [{"cancel_at_period_end": True}]
        elif end != subscription.cancel_at:
            if subscription.cancels_by_flag:
                changes.append({"cancel_at_period_end": False})
            if end or not subscription.cancels_by_flag:
                changes.append({"cancel_at": seconds(end) if end else ""})
        for params in changes:
            await write(f"{intent}/end", partial(self._v1.subscriptions.update_async, found.id), params)

    async def _schedule(self, intent: str, found: stripe.Subscription, future: Future, book: PriceBook) -> None:
        schedule = found.schedule
        if not isinstance(schedule, stripe.SubscriptionSchedule):
            await self._end_at(intent, found, None)
            creation: SubscriptionScheduleCreateParams = {"from_subscription": found.id}
            schedule = await write(f"{intent}/schedule", self._v1.subscription_schedules.create_async, creation)
        assert schedule.current_phase
        params = {
            "phases": _restated(found, schedule.current_phase.start_date, future, book),
            "end_behavior": "cancel" if future.ends_at else "release",
            "proration_behavior": "none",
        }
        send = partial(self._v1.subscription_schedules.update_async, schedule.id)
        await write(f"{intent}/phases", send, cast(SubscriptionScheduleUpdateParams, params))


def _restated(found: stripe.Subscription, start: int, future: Future, book: PriceBook) -> list[dict[str, Any]]:
    """The running phase comes from the subscription as it is now, since the schedule's copy may be out of date."""
    subscription, base = read_subscription(found), base_item(found)
    began = max(start, base.current_period_start)
    present = subscription.present.model_copy(update={"settings": settings_of(found, base, began)})
    phases = [phase_params(present, live_discount_ids(found, began)) | {"start_date": start}]
    for phase in future.phases:
        phases[-1]["end_date"] = seconds(phase.starts_at)
        phases.append(phase_params(phase, live_discount_ids(found, seconds(phase.starts_at))))
        if phase.is_trial:
            phases[-1]["trial"] = True
    if subscription.is_in_trial and found.trial_end:
        phases[0]["trial_end"] = min(found.trial_end, phases[0]["end_date"])
    if future.ends_at:
        phases[-1]["end_date"] = seconds(future.ends_at)
    else:
        last = book.offer_in(future.phases[-1].licensed) or subscription.base_item
        phases[-1]["duration"] = {"interval": "year" if last.interval == "yearly" else "month"}
    return phases
