"""What an operator sees of an account's workflow in Temporal's UI, and can search by."""

import asyncio
import re
from datetime import datetime
from typing import Any

from temporalio import workflow
from temporalio.common import SearchAttributeKey

from tempobill.activities.messages import Standing
from tempobill.billing.windows import show_dates

ACCOUNT = SearchAttributeKey.for_keyword("TempobillAccount")
PLAN = SearchAttributeKey.for_keyword("TempobillPlan")
STATUS = SearchAttributeKey.for_keyword("TempobillStatus")
PERIOD_END = SearchAttributeKey.for_datetime("TempobillPeriodEnd")
SEARCH_ATTRIBUTES: tuple[SearchAttributeKey[Any], ...] = (ACCOUNT, PLAN, STATUS, PERIOD_END)


def show(account_id: str, standing: Standing) -> None:
    lines = [f"- **{name}:** {_as_text(text)}" for name, text in _details(standing)]
    if standing.headlines:
        # A new run starts with an empty history, and without the first run's summary.
        lines += ["", "**So far**", "", *(f"- {_as_text(headline.text)}" for headline in standing.headlines)]
    workflow.set_current_details("\n".join(lines))
    if not standing.searchable:
        return
    status = "parked" if standing.parked_reason else standing.status
    wanted = zip(SEARCH_ATTRIBUTES, (account_id, standing.plan, status, standing.period_end), strict=True)
    present = workflow.info().typed_search_attributes
    changes = [
        key.value_set(value) if value else key.value_unset() for key, value in wanted if present.get(key) != value
    ]
    if changes:
        workflow.upsert_search_attributes(changes)


async def note(text: str) -> None:
    """Adds a line to the timeline. It is a timer that nothing waits for: the UI hides a local activity's summary."""
    asyncio.create_task(workflow.sleep(0.001, summary=text))  # noqa: RUF006
    # Lets the timer start before the run can end.
    await asyncio.sleep(0)


def show_moment(moment: datetime) -> str:
    return f"{moment.day} {moment:%b %Y, %H:%M} UTC"


def _details(standing: Standing) -> list[tuple[str, str]]:
    details = [("Plan", ", ".join(filter(None, (standing.plan_name, standing.interval, standing.status))))]
    if standing.period_start and standing.period_end:
        details.append(("Period", show_dates(standing.period_start, standing.period_end)))
    if standing.cancel_at:
        details.append(("Ends", show_moment(standing.cancel_at)))
    if standing.scheduled_plan:
        details.append(("Moves at renewal to", standing.scheduled_plan))
    if standing.parked_reason:
        return [*details, ("Parked", standing.parked_reason), ("Next", "Wait for an operator to release it")]
    step = standing.next_step
    return [*details, ("Next", f"{step.purpose}, on {show_moment(step.at)}" if step else "Nothing is live or unbilled")]


def _as_text(text: str) -> str:
    """The UI renders Markdown, and plan names are the operator's own text."""
    return re.sub(r"([\\`*_\[\]<>&~|!#])", r"\\\1", " ".join(text.split()))
