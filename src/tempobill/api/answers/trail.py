"""The audit trail."""

from datetime import datetime
from typing import Any

from pydantic import Field

from tempobill.api.answers.common import Page
from tempobill.api.envelope import Shape


class Event(Shape):
    id: str
    type: str
    data: dict[str, Any]
    actor: str = Field(description="`system`, `operator`, `key:<id>` or `user:<sub>`.")
    occurred_at: datetime
    sequence: int | None = Field(description="Set on events that are also sent as webhooks.")


class Events(Page):
    items: list[Event]
