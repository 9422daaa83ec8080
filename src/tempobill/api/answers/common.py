"""Answers that belong to no one subject."""

from datetime import datetime
from typing import Literal

from tempobill.api.envelope import Reply


class Page(Reply):
    total: int
    limit: int
    offset: int


class PageLinksRevoked(Reply):
    revoked: int


class PageLink(Reply):
    page_url: str
    expires_at: datetime


class Redeemed(Reply):
    url: str


class Received(Reply):
    received: bool = True


class Health(Reply):
    status: Literal["ok"] = "ok"
