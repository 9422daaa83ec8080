"""One workflow per account, and the only writer of its plan."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from datetime import timedelta
from functools import partial

from temporalio import workflow
from temporalio.exceptions import FailureError

from tempobill.activities.administration import Administration
from tempobill.activities.messages import (
    AccountRef,
    AccountState,
    AdoptRequest,
    AssignRequest,
    CheckoutOrder,
    DuplicateRef,
    EndingRequest,
    Finished,
    FreeTimeRequest,
    Opened,
    Opening,
    Outcome,
    PackRequest,
    ParkOrder,
    PlanRequest,
    RefundRequest,
    Request,
    SeatOrder,
    Standing,
    SyncOrder,
    WindowRef,
)
from tempobill.activities.plan_changes import PlanChanges
from tempobill.activities.requests import Requests
from tempobill.activities.seats import Seats
from tempobill.activities.selling import Selling
from tempobill.activities.supporting import Supporting
from tempobill.activities.syncing import Syncing
from tempobill.workflows import display, plan_change
from tempobill.workflows.checkout import check_out
from tempobill.workflows.interference import is_interference
from tempobill.workflows.period_close import close_period
from tempobill.workflows.steps import Refusal, quick_step, step
from tempobill.workflows.top_up import carry_out_top_up

# A chore can be refused because Stripe moved on meanwhile. If fresh reads do not help, a person must.
_MOST_REFUSALS = 3
_SHORTEST_SLEEP = timedelta(milliseconds=100)
# Timers that are set for the same instant, as many renewals are, fire over this long.
_WIDEST_SPREAD = timedelta(minutes=3)
_CLOSE_PATIENCE = timedelta(seconds=3)
# A step learns at its next heartbeat that its workflow has ended.
_LAST_STEP_ENDS_WITHIN = timedelta(seconds=5)

_ASKED = {
    "plan": "move to the {} plan",
    "pack": "buy the {} pack",
    "cancel": "cancel",
    "resume": "resume",
    "assign": "give the {} plan without payment",
    "contact": "change the contact details",
    "migrate": "migrate to the plan's newest version",
    "import": "import the Stripe customer {}",
    "release": "release the parked account",
    "free_time": "give free time until {}",
    "end": "end the subscription now",
    "refund": "refund invoice {}",
    "erase": "erase the customer's personal data",
    "sync": "read all of Stripe again",
}
_OUTCOMES = {
    "checkout": "Sent to Checkout",
    "payment_required": "Waiting for the customer to pay",
    "processing": "Waiting for the bank debit",
}

Work = Callable[[], Awaitable[Outcome | None]]


@workflow.defn
class SubscriptionWorkflow:
    """Whatever wakes it, it re-reads Stripe, does the chores that follow, and sleeps until the next step."""

    @workflow.init
    def __init__(self, state: AccountState) -> None:
        self._state = state
        self._account_id = state.account_id
        self._turn = asyncio.Lock()
        self._interference: FailureError | None = None
        self._opening_window = state.standing.window_start if state.standing else None
        if state.standing:
            display.show(state.account_id, state.standing)

    @workflow.run
    async def run(self, state: AccountState) -> Standing:
        try:
            return await self._live()
        except FailureError as error:
            if not is_interference(error) or workflow.cancellation_reason() is not None:
                raise
        return await self._start_afresh()

    async def _start_afresh(self) -> Standing:
        """Nothing that this run believes can be trusted, and the next needs none of it."""
        if self._state.standing and self._standing.windows_to_close:
            await workflow.sleep(_LAST_STEP_ENDS_WITHIN, summary="Let the interrupted close stop")
        await workflow.wait_condition(workflow.all_handlers_finished)
        noted_up_to = self._state.noted_up_to
        workflow.continue_as_new(AccountState(account_id=self._account_id, has_news=True, noted_up_to=noted_up_to))

    async def _live(self) -> Standing:
        while True:
            async with self._turn:
                await self._catch_up()
            await workflow.wait_condition(workflow.all_handlers_finished)
            if self._interference:
                raise self._interference
            standing = self._standing
            if not (self._state.has_news or standing.has_chores or standing.next_step or standing.parked_reason):
                return standing
            rolled_over = standing.window_start not in (None, self._opening_window) and not standing.has_chores
            if rolled_over or workflow.info().is_continue_as_new_suggested():
                workflow.continue_as_new(self._state)
            await self._sleep_until_needed()

    @workflow.signal
    def wake(self) -> None:
        self._update(has_news=True)

    @workflow.query
    def standing(self) -> Standing | None:
        """The plan, the period, the latest events and the next step."""
        return self._state.standing

    @workflow.update
    async def change_plan(self, request: PlanRequest) -> Outcome:
        return await self._serve(request, "plan", partial(plan_change.change_plan, request), request.offer.plan)

    @workflow.update
    async def buy_pack(self, request: PackRequest) -> Outcome:
        order = CheckoutOrder(**request.model_dump())
        return await self._serve(request, "pack", partial(check_out, order), request.pack)

    @workflow.update
    async def cancel(self, request: Request) -> Outcome:
        work = partial(step, PlanChanges.cancel, request, summary="Cancel: at period end, or now if unpaid")
        return await self._serve(request, "cancel", work)

    @workflow.update
    async def resume(self, request: Request) -> Outcome:
        work = partial(step, PlanChanges.resume, request, summary="Undo the cancellation or downgrade")
        return await self._serve(request, "resume", work)

    @workflow.update
    async def assign(self, request: AssignRequest) -> Outcome:
        work = partial(quick_step, Administration.assign_plan, request, summary=f"Give the {request.plan} plan")
        return await self._serve(request, "assign", work, request.plan)

    @workflow.update
    async def update_customer(self, request: Request) -> Outcome:
        work = partial(step, Selling.update_customer, request, summary="Pass name and e-mail on to Stripe")
        return await self._serve(request, "contact", work)

    @workflow.update
    async def migrate(self, request: Request) -> Outcome:
        return await self._serve(request, "migrate", partial(plan_change.migrate, request))

    @workflow.update
    async def adopt(self, request: AdoptRequest) -> Outcome:
        work = partial(quick_step, Administration.adopt_customer, request, summary="Adopt the existing Stripe customer")
        return await self._serve(request, "import", work, request.customer_id)

    @workflow.update
    async def release(self, request: Request) -> Outcome:
        work = partial(quick_step, Administration.release_account, request, summary="Release the parked account")
        return await self._serve(request, "release", work)

    @workflow.update
    async def give_free_time(self, request: FreeTimeRequest) -> Outcome:
        work = partial(step, Supporting.give_free_time, request, summary="Move the next charge in Stripe")
        return await self._serve(request, "free_time", work, display.show_moment(request.until))

    @workflow.update
    async def end_now(self, request: EndingRequest) -> Outcome:
        summary = "Cancel now" + (", crediting the unused time" if request.credit_unused else "")
        return await self._serve(request, "end", partial(step, Supporting.end_now, request, summary=summary))

    @workflow.update
    async def refund(self, request: RefundRequest) -> Outcome:
        work = partial(step, Supporting.refund_invoice, request, summary="Issue a credit note")
        return await self._serve(request, "refund", work, request.invoice_id)

    @workflow.update
    async def erase(self, request: Request) -> Outcome:
        work = partial(step, Supporting.erase_customer, request, summary="Clear the Stripe customer's details")
        return await self._serve(request, "erase", work)

    @workflow.update
    async def sync(self, request: Request) -> Outcome:
        return await self._serve(request, "sync", work=None)

    async def _serve(self, request: Request, action: str, work: Work | None, subject: str | None = None) -> Outcome:
        """Requests run one at a time, each between two reads of Stripe."""
        async with self._turn_of_request():
            if not workflow.patched("requests-in-three-steps"):
                return await self._serve_as_0_1_0(request, action, work, subject)
            ids = {"account_id": self._account_id, "operation_id": request.operation_id}
            opening = Opening(thorough=work is None, plan=request if isinstance(request, PlanRequest) else None, **ids)
            opened = await self._open(opening, f"Asked to {_ASKED[action].format(subject)}")
            if isinstance(request, PlanRequest) and opened.decided:
                work = partial(plan_change.change_plan, request, opened.decided)
            outcome = opened.outcome or await _carry_out(work)
            if opened.standing is None:
                return outcome
            finished = Finished(action=action, subject=subject, outcome=outcome, **ids)
            if opened.outcome or work is None:
                await display.note(_describe(outcome))
                await quick_step(Requests.record_outcome, finished, summary="Record the outcome")
            else:
                self._update(has_news=False)
                await self._stand(await step(Requests.close_request, finished, summary=_describe(outcome)))
            return outcome

    @asynccontextmanager
    async def _turn_of_request(self) -> AsyncIterator[None]:
        """A request that is interfered with fails, and whoever still waits for it sends it to the next run."""
        async with self._turn:
            try:
                yield
            except FailureError as error:
                if is_interference(error):
                    self._interference = error
                    self._update(has_news=True)
                raise

    async def _open(self, opening: Opening, summary: str) -> Opened:
        had_news = self._state.has_news
        self._update(has_news=False)
        opened = await step(Requests.open_request, opening, summary=summary)
        if opened.standing:
            await self._stand(opened.standing)
        elif had_news:
            self._update(has_news=True)
        return opened

    async def _serve_as_0_1_0(self, request: Request, action: str, work: Work | None, subject: str | None) -> Outcome:
        """The steps that runs begun under 0.1.0 have in their histories."""
        ids = {"account_id": self._account_id, "operation_id": request.operation_id}
        if earlier := await quick_step(Requests.look_up_request, Request(**ids), summary="Check for a repeat"):
            return earlier
        await self._read_stripe("Read Stripe", SyncOrder(account_id=self._account_id, thorough=work is None))
        outcome = await _carry_out(work)
        if work:
            await self._read_stripe("Read the result back", SyncOrder(thorough=False, **ids))
        finished = Finished(action=action, subject=subject, outcome=outcome, **ids)
        await quick_step(Requests.record_outcome, finished, summary=_describe(outcome))
        return outcome

    async def _catch_up(self) -> None:
        if self._state.has_news or self._state.standing is None:
            # Someone who has just paid for their first plan is waiting for it; a renewal can queue.
            is_subscriber = self._state.standing is not None and self._standing.period_end is not None
            news = SyncOrder(account_id=self._account_id, only_if_needed=True)
            await self._read_stripe("Hear from Stripe", news, background=is_subscriber)
        refusals = 0
        while self._standing.has_chores:
            try:
                await self._do_next_chore()
            except Refusal as refusal:
                refusals += 1
                if refusals < _MOST_REFUSALS:
                    reread = SyncOrder(account_id=self._account_id)
                    await self._read_stripe("Read Stripe again after a refusal", reread, background=True)
                else:
                    order = ParkOrder(account_id=self._account_id, reason=refusal.message)
                    await self._stand(
                        await quick_step(Syncing.park_account, order, summary="Park the account for an operator")
                    )

    async def _do_next_chore(self) -> None:
        standing, account = self._standing, AccountRef(account_id=self._account_id)
        if standing.duplicate_subscriptions:
            duplicate = DuplicateRef(account_id=self._account_id, subscription_id=standing.duplicate_subscriptions[0])
            await step(PlanChanges.refund_duplicate, duplicate, summary="Refund and cancel a second subscription")
        elif standing.needs_arranging:
            await step(
                PlanChanges.keep_arrangement, account, summary="Bring the schedule in line with the subscription"
            )
        elif standing.has_leftover_seats:
            await step(Seats.bill_leftover_seats, account, summary="Invoice the seats that an ended subscription left")
        elif telling := standing.seats_to_tell:
            changes = ", ".join(f"{each.addon} {each.before} to {each.after}" for each in telling.updates)
            order = SeatOrder(account_id=self._account_id, telling=telling)
            await step(Seats.bill_seats, order, summary=f"Bill seats: {changes or 'no change until the renewal'}")
        elif standing.metered_prices_are_stale:
            await step(PlanChanges.swap_metered_prices, account, summary=f"Meter at the {standing.plan} plan's rates")
        elif standing.top_up:
            return await self._stand(await carry_out_top_up(standing.top_up))
        else:
            return await self._close(standing.windows_to_close[0])
        return await self._read_stripe("Read the result back", SyncOrder(account_id=self._account_id))

    async def _close(self, window: WindowRef) -> None:
        """A close that drags on gives way to requests and news, and goes on beside them."""
        closing = asyncio.create_task(close_period(window))
        await workflow.wait_condition(
            lambda: closing.done() or self._state.has_news or not workflow.all_handlers_finished()
        )
        if not closing.done() and workflow.patched("closes-give-way"):
            with suppress(TimeoutError):
                await workflow.wait_condition(
                    closing.done, timeout=_CLOSE_PATIENCE, timeout_summary="Wait for the close"
                )
            if not closing.done():
                await self._go_on_until(closing.done)
                await closing
                # Reads that overlapped the close may have stored its invoices as they were before it.
                return await self._read_stripe("Read the result back", SyncOrder(account_id=self._account_id))
        return await self._stand(await closing)

    async def _go_on_until(self, is_done: Callable[[], bool]) -> None:
        while not is_done():
            self._turn.release()
            try:
                await workflow.wait_condition(lambda: is_done() or self._state.has_news)
                if self._interference or workflow.info().is_continue_as_new_suggested():
                    await self._start_afresh()
            finally:
                await self._turn.acquire()
            if self._state.has_news:
                await self._read_stripe("Hear from Stripe", SyncOrder(account_id=self._account_id, only_if_needed=True))

    async def _read_stripe(self, summary: str, order: SyncOrder, *, background: bool = False) -> None:
        # Cleared before the read, so that one read answers a whole burst and no later signal is lost.
        self._update(has_news=False)
        await self._stand(await step(Syncing.read_stripe, order, summary=summary, background=background))

    async def _sleep_until_needed(self) -> None:
        standing, wake_at = self._standing, self._state.wake_at
        if self._state.has_news or standing.has_chores:
            return
        next_step = standing.next_step
        try:
            await workflow.wait_condition(
                lambda: self._state.has_news or not workflow.all_handlers_finished(),
                timeout=max(wake_at - workflow.now(), _SHORTEST_SLEEP) if wake_at else None,
                timeout_summary=f"{next_step.purpose}, on {display.show_moment(next_step.at)}" if next_step else None,
            )
        except TimeoutError:
            self._update(has_news=True)

    @property
    def _standing(self) -> Standing:
        assert self._state.standing
        return self._state.standing

    async def _stand(self, standing: Standing) -> None:
        wake_at = None
        if standing.next_step:
            wait = standing.next_step.at - standing.as_of
            wake_at = workflow.now() + wait + min(wait / 100, _WIDEST_SPREAD) * workflow.random().random()
        self._update(standing=standing, wake_at=wake_at)
        self._opening_window = self._opening_window or standing.window_start
        display.show(self._account_id, standing)
        for headline in standing.headlines:
            if headline.position > self._state.noted_up_to:
                self._update(noted_up_to=headline.position)
                await display.note(headline.text)

    def _update(self, **changes: object) -> None:
        self._state = self._state.model_copy(update=changes)


async def _carry_out(work: Work | None) -> Outcome:
    try:
        return (await work() if work else None) or Outcome(kind="done")
    except Refusal as refusal:
        return Outcome(kind="refused", problem=refusal.problem)


def _describe(outcome: Outcome) -> str:
    if outcome.problem:
        return f"Refused: {outcome.problem.code}"
    return _OUTCOMES.get(outcome.kind, outcome.kind.capitalize())
