"""Each job's form, what it shows before it is done, and the action that does it. The API has the same actions."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar, Literal, NamedTuple

from tempobill.api import answers, support_bodies
from tempobill.api.actions import supporting
from tempobill.api.bodies import Body
from tempobill.api.envelope import Reply
from tempobill.api.idempotency import Change
from tempobill.api.page import formats
from tempobill.billing.catalog.plans import Catalog
from tempobill.billing.moments import parse_start
from tempobill.billing.money import to_minor
from tempobill.billing.problems import InvalidRequest, NotFound

Fields = Mapping[str, Any]
Facts = dict[str, str]


class Input(NamedTuple):
    # The body's field, so that a fault in it can be shown under the label.
    name: str
    label: str
    kind: Literal["number", "date", "tick", "choice"]
    is_required: bool = True
    options: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class Job:
    """One job, for one account."""

    title: ClassVar[str]
    explanation: ClassVar[str]
    button: ClassVar[str]
    done: ClassVar[str]
    body_type: ClassVar[type[Body]] = support_bodies.ReasonBody
    # Whether a dry run says the amounts.
    has_dry_run: ClassVar[bool] = False

    # The event, invoice or window that it is about.
    subject: str
    catalog: Catalog
    subscription: answers.Subscription
    reviews: Sequence[answers.Review]

    def inputs(self) -> list[Input]:
        """Beside the reason, which every job has."""
        return []

    def fields(self, form: Mapping[str, str]) -> Fields:
        """Of its body."""
        return {each.name: form[each.name] for each in self.inputs() if each.name in form}

    def pinned(self, answer: Fields) -> Fields:
        """Fields that hold the job to what its dry run has shown."""
        return {}

    def facts(self, fields: Fields, answer: Fields) -> Facts:
        """What a person is asked to agree to, and then told. The answer is empty before a job that has no dry run."""
        return {}

    async def run(self, change: Change, body: Any) -> Reply:
        raise NotImplementedError

    def money(self, cents: int, answer: Fields) -> str:
        return formats.money(cents, answer.get("currency", self.subscription.currency))


class Void(Job):
    title, button = "Void an event", "Void the event"
    explanation = (
        "The window is billed as if the event had never come, and a retry does not bring it back. "
        "Amounts are before discounts and tax."
    )
    done = "The event is voided. Any credit note appears on its invoice in a moment."
    body_type, has_dry_run = support_bodies.VoidBody, True

    def fields(self, form: Mapping[str, str]) -> Fields:
        return {"idempotency_key": self.subject}

    def facts(self, fields: Fields, answer: Fields) -> Facts:
        facts = {
            "Event": f"{answer['event']} \N{MULTIPLICATION SIGN} {formats.number(Decimal(str(answer['quantity'])))}"
        }
        if answer["already_voided"]:
            return facts | {"Key": self.subject, "Already voided": "Nothing more changes"}
        return facts | {
            "Key": self.subject,
            "Overage falls by": self.money(answer["amount_cents"], answer),
            "Credit note, for what was invoiced": self.money(answer["credit_note_cents"], answer),
        }

    async def run(self, change: Change, body: support_bodies.VoidBody) -> Reply:
        return await supporting.void(change, body)


class Grant(Job):
    title, button = "Grant units", "Grant the units"
    explanation = "They are free, and are drawn like a pack's: after the allowance, and before any overage."
    done = "The units are granted."
    body_type = support_bodies.GrantBody

    def inputs(self) -> list[Input]:
        meters = [(key, meter.name) for key, meter in self.catalog.meters.items() if meter.resets != "never"]
        return [
            Input("meter", "Meter", "choice", options=meters),
            Input("units", "Units", "number"),
            Input("expires_at", "Expires on, if ever", "date", is_required=False),
        ]

    def facts(self, fields: Fields, answer: Fields) -> Facts:
        return {
            "Meter": self.catalog.meter_named(fields["meter"]).name,
            "Units": formats.number(Decimal(fields["units"])),
            "Expires": formats.day(parse_start(fields["expires_at"])) if "expires_at" in fields else "Never",
        }

    async def run(self, change: Change, body: support_bodies.GrantBody) -> Reply:
        return await supporting.grant(change, body)


class ExtendTrial(Job):
    title, button = "Give free time", "Give the free time"
    explanation = "It lengthens a trial, or follows the period that a payer has paid for. The plan is free until then."
    done = "The free time is given."
    body_type = support_bodies.FreeTimeBody

    def inputs(self) -> list[Input]:
        return [Input("until", "Billing begins again on", "date")]

    def facts(self, fields: Fields, answer: Fields) -> Facts:
        until, end = parse_start(fields["until"]), self.subscription.current_period_end
        if answer:
            return {"Billing begins again": formats.day(until)}
        if until <= end:
            raise InvalidRequest.at("until", f"must be after {formats.day(end)}, when the present period ends")
        return {
            "Next billed, as it stands": formats.day(end),
            "Billing begins again": formats.day(until),
            "Days free": str((until.date() - end.date()).days),
        }

    async def run(self, change: Change, body: support_bodies.FreeTimeBody) -> Reply:
        return await supporting.extend_trial(change, body)


class Cancel(Job):
    title, button = "Cancel now", "Cancel the subscription now"
    explanation = (
        "The subscription ends at once, and its overage is billed. "
        "Amounts are as of this moment, before discounts and tax."
    )
    done = "The subscription has ended."
    body_type, has_dry_run = support_bodies.CancelBody, True

    def inputs(self) -> list[Input]:
        return [Input("credit_unused", "Credit the unused time to the customer's balance", "tick", is_required=False)]

    def fields(self, form: Mapping[str, str]) -> Fields:
        return {"at": "now", "credit_unused": "credit_unused" in form}

    def facts(self, fields: Fields, answer: Fields) -> Facts:
        return {
            "Overage to bill": self.money(answer["overage_cents"], answer),
            "Credit for unused time": self.money(answer["credit_cents"], answer),
        }

    async def run(self, change: Change, body: support_bodies.CancelBody) -> Reply:
        return await supporting.cancel_now(change, body)


class Refund(Job):
    title, button = "Refund an invoice", "Refund"
    explanation = "A credit note lowers what is still due, and the rest goes back the way it was paid."
    done = "The credit note is issued."
    body_type, has_dry_run = support_bodies.RefundBody, True

    def inputs(self) -> list[Input]:
        label = f"Amount in {self.subscription.currency.upper()}, or empty for all"
        return [Input("amount_cents", label, "number", is_required=False)]

    def fields(self, form: Mapping[str, str]) -> Fields:
        if not (typed := form.get("amount_cents", "").strip()):
            return {}
        is_number = re.fullmatch(r"[0-9]{1,12}(\.[0-9]{1,2})?", typed)
        if not is_number or (cents := to_minor(Decimal(typed), self.subscription.currency)) % 1 or not cents:
            raise InvalidRequest.at("amount_cents", "must be above 0, with no more decimals than the currency has")
        return {"amount_cents": int(cents)}

    def pinned(self, answer: Fields) -> Fields:
        return {"amount_cents": answer["amount_cents"]}

    def facts(self, fields: Fields, answer: Fields) -> Facts:
        return {
            "Invoice": self.subject,
            "Left of it afterwards": self.money(answer["remaining_cents"], answer),
            "Refund": self.money(answer["amount_cents"], answer),
        }

    async def run(self, change: Change, body: support_bodies.RefundBody) -> Reply:
        return await supporting.refund(change, self.subject, body)


class Approve(Job):
    title, button = "Approve overage", "Approve the charge"
    explanation = "The customer is charged once the window has ended. The amount is before discounts and tax."
    done = "The overage is approved."
    body_type = support_bodies.ApprovalBody

    def fields(self, form: Mapping[str, str]) -> Fields:
        for review in self.reviews:
            if review.period_start.isoformat() == self.subject:
                return {"period_start": self.subject, "amount_cents": review.amount_cents}
        raise NotFound("That window's overage no longer waits for approval.")

    def facts(self, fields: Fields, answer: Fields) -> Facts:
        start = formats.day(parse_start(fields["period_start"]))
        return {"Window from": start, "Overage": self.money(fields["amount_cents"], answer)}

    async def run(self, change: Change, body: support_bodies.ApprovalBody) -> Reply:
        return await supporting.approve(change, body)


class Resend(Job):
    title, button = "Resend an event", "Send it again"
    explanation = "The product's webhook gets the event again, with the same id and sequence."
    done = "The event is on its way."

    def facts(self, fields: Fields, answer: Fields) -> Facts:
        return {"Event": self.subject}

    async def run(self, change: Change, body: support_bodies.ReasonBody) -> Reply:
        return await supporting.resend(change, self.subject, body)


class Erase(Job):
    title, button = "Erase personal data", "Erase for good"
    explanation = "Personal data is removed here and on the Stripe customer. Amounts are kept. It cannot be undone."
    done = "The personal data is erased."

    async def run(self, change: Change, body: support_bodies.ReasonBody) -> Reply:
        return await supporting.erase(change, body)


JOBS: dict[str, type[Job]] = {
    "void": Void,
    "grant": Grant,
    "extend-trial": ExtendTrial,
    "cancel": Cancel,
    "refund": Refund,
    "approve": Approve,
    "resend": Resend,
    "erase": Erase,
}
