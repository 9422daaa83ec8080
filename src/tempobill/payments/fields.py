"""Stripe's times, references and metadata."""

from datetime import UTC, datetime
from typing import Any


def moment(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)


def seconds(when: datetime) -> int:
    return int(when.timestamp())


def optional_moment(seconds: int | None) -> datetime | None:
    return None if seconds is None else moment(seconds)


def id_of(reference: Any) -> str:
    """Of a field that holds an id or, when expanded, the object."""
    return reference if isinstance(reference, str) else str(reference.id)


def optional_id(reference: Any) -> str | None:
    return None if reference is None else id_of(reference)


def tag(stripe_object: Any, key: str) -> str | None:
    metadata = stripe_object.metadata
    return str(metadata[key]) if metadata is not None and key in metadata else None
