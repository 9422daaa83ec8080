"""What Stripe is set to do to a subscription later, and how each command changes that.

A command changes what it names and nothing else. What it has to take out of Stripe is set aside, and put back when
the command is undone.
"""

from collections.abc import Callable, Collection
from datetime import datetime
from typing import Any

from tempobill.billing.value import Value


class Phase(Value):
    starts_at: datetime
    # The plan's price comes first.
    price_ids: tuple[str, ...]
    # Of add-ons, and of the first price if that is not 1. A metered price has none.
    quantities: dict[str, int] = {}
    resets_anchor: bool = False
    # Discounts, tax and all else that a phase sets. Only the gateway reads them.
    settings: dict[str, Any] = {}
    is_trial: bool = False

    @property
    def licensed(self) -> dict[str, int]:
        """The quantity of each price that has one."""
        return {self.price_ids[0]: 1} | self.quantities


class Future(Value):
    """The phases after the present one, and the end."""

    phases: tuple[Phase, ...] = ()
    ends_at: datetime | None = None

    def ends_by(self, moment: datetime) -> bool:
        return self.ends_at is not None and self.ends_at <= moment

    def unending(self) -> "Future":
        return Future(phases=self.phases)

    def changing_at(self, change: Phase) -> "Future":
        """Has the prices of `change` from its start on. Every phase keeps its date and settings."""
        earlier = [phase for phase in self.phases if phase.starts_at < change.starts_at]
        later = [phase for phase in self.phases if phase.starts_at > change.starts_at]
        in_force = [change, *(phase for phase in self.phases if phase.starts_at <= change.starts_at)][-1]
        first = change.model_copy(update={"settings": in_force.settings, "is_trial": in_force.is_trial})
        return Future(phases=(*earlier, first, *(_on(change, p) for p in later)), ends_at=self.ends_at)

    def staying_on(self, present: Phase, instead_of: Collection[str] | None = None) -> "Future":
        """Keeps the present prices in place of these, or of any."""

        def staying(phase: Phase) -> Phase:
            return _on(present, phase) if instead_of is None or phase.price_ids[0] in instead_of else phase

        return self.with_each(staying, present)

    def with_each(self, changed: Callable[[Phase], Phase], present: Phase) -> "Future":
        """A phase that then changes nothing is dropped."""
        kept = [present]
        for phase in map(changed, self.phases):
            if phase.resets_anchor or _content(phase) != _content(kept[-1]):
                kept.append(phase)
        return Future(phases=tuple(kept[1:]), ends_at=self.ends_at)

    def turning_at(self, moment: datetime, present: Phase) -> "Future":
        """Has a phase that starts at this moment, unless it has ended by then."""
        if self.ends_by(moment) or any(phase.starts_at == moment for phase in self.phases):
            return self
        in_force = [present, *(phase for phase in self.phases if phase.starts_at < moment)][-1]
        turn = in_force.model_copy(update={"starts_at": moment, "resets_anchor": False})
        return Future(phases=tuple(sorted([*self.phases, turn], key=lambda p: p.starts_at)), ends_at=self.ends_at)

    def following(self, before: Phase, now: Phase) -> "Future":
        """Carries a change of the subscription itself into the later phases, which would otherwise undo it."""
        future = self.with_settings_following(before, now)
        return future if before.price_ids[0] == now.price_ids[0] else future.staying_on(now)

    def with_settings_following(self, before: Phase, now: Phase) -> "Future":
        """Each setting that a phase shared with the subscription changes with it."""

        def carried(own: dict[str, Any]) -> dict[str, Any]:
            is_own = {name: own.get(name) != before.settings.get(name) for name in (*own, *now.settings)}
            settings = {name: (own if is_own[name] else now.settings).get(name) for name in is_own}
            return {name: setting for name, setting in settings.items() if setting}

        phases = (phase.model_copy(update={"settings": carried(phase.settings)}) for phase in self.phases)
        return Future(phases=tuple(phases), ends_at=self.ends_at)


class Arrangement(Value):
    """How the last command left a subscription."""

    subscription_id: str
    present: Phase
    future: Future
    # What the customer's cancellation or downgrade has taken the place of.
    set_aside: Future | None = None
    # When that cancellation or downgrade takes effect.
    period_end: datetime
    # The step that last wrote to Stripe and what it wanted, so that its retry wants the same.
    intent: str = ""
    wanted: Future = Future()


def _on(prices: Phase, phase: Phase) -> Phase:
    if phase.licensed == prices.licensed:
        return phase
    resets_anchor = phase.resets_anchor and phase.price_ids[0] == prices.price_ids[0]
    changes = {"price_ids": prices.price_ids, "quantities": prices.quantities, "resets_anchor": resets_anchor}
    return phase.model_copy(update=changes)


def _content(phase: Phase) -> object:
    return phase.licensed, phase.settings, phase.is_trial
