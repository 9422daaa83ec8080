"""Takes the steps in order, clears away, and keeps the report."""

from typing import Literal, NamedTuple

from tempobill.admin.stripe_check import addons, changing, collecting, reading, selling, supporting, topping_up
from tempobill.admin.stripe_check.stage import Stage
from tempobill.admin.stripe_check.step import Step, Surprise
from tempobill.billing.problems import Problem
from tempobill.payments.gateway import Gateway
from tempobill.payments.rehearsal import Rehearsal
from tempobill.runtime.settings import Settings

STEPS = (
    *selling.STEPS,
    *topping_up.STEPS,
    *changing.STEPS,
    *addons.STEPS,
    *collecting.STEPS,
    *reading.STEPS,
    *supporting.STEPS,
)


class Outcome(NamedTuple):
    check: str
    result: Literal["pass", "fail", "not tried"]
    detail: str = ""
    calls: tuple[str, ...] = ()


class Leftover(NamedTuple):
    what: str
    reason: str


NEVER_TRIED = (
    Outcome("Pay in Checkout", "not tried", "It takes a browser."),
    Outcome("Receive a webhook", "not tried", "It takes a running API that Stripe can reach."),
    Outcome("Renew, start a later phase, or add overage to a renewal", "not tried", "A period would have to end."),
    Outcome("Read a dispute or a bank debit", "not tried", "Stripe settles them in its own time."),
    Outcome("Tax, and e-mailing an invoice", "not tried", "They depend on how your account is set up."),
    Outcome("Fixed-amount, product and item coupons", "not tried", "Only a subscription's percentage is tried."),
)


class Check:
    """The report is whole even if the run is cancelled."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._outcomes = {each: _outcome(each, "not tried", "The check was stopped.") for each in STEPS}
        self._causes: dict[Step, Step] = {}
        self.left_behind: list[Leftover] = []

    @property
    def outcomes(self) -> list[Outcome]:
        return [*self._outcomes.values(), *NEVER_TRIED]

    @property
    def has_passed(self) -> bool:
        return all(outcome.result == "pass" for outcome in self._outcomes.values())

    async def run(self) -> None:
        stage = Stage(Gateway(self._settings), Rehearsal(self._settings))
        try:
            for each in STEPS:
                self._outcomes[each] = await self._attempt(each, stage)
        finally:
            try:
                await self._clear_away(stage)
            finally:
                await stage.gateway.close()
                await stage.rehearsal.close()

    async def _attempt(self, step: Step, stage: Stage) -> Outcome:
        if cause := next((self._causes[need] for need in step.needs if need in self._causes), None):
            self._causes[step] = cause
            return _outcome(step, "not tried", f'It depends on "{cause.name}".')
        try:
            await step.attempt(stage)
        # An answer that the gateway cannot read may raise anything, and is just what the check is looking for.
        except Exception as error:
            self._causes[step] = step
            return _outcome(step, "fail", self._describe(error))
        return _outcome(step, "pass", "")

    async def _clear_away(self, stage: Stage) -> None:
        pending = list(stage.clearings.items())
        try:
            while pending:
                what, clear = pending[-1]
                try:
                    await clear()
                except Exception as error:
                    self.left_behind.append(Leftover(what, self._describe(error)))
                pending.pop()
        finally:
            self.left_behind += [Leftover(what, "The check was stopped.") for what, _ in pending]

    def _describe(self, error: Exception) -> str:
        assert self._settings.stripe_secret_key
        text = str(error) if isinstance(error, Problem | Surprise) else f"{type(error).__name__}: {error}"
        return text.replace(self._settings.stripe_secret_key.get_secret_value(), "STRIPE_SECRET_KEY")


def _outcome(step: Step, result: Literal["pass", "fail", "not tried"], detail: str) -> Outcome:
    return Outcome(step.name, result, detail, step.calls)
