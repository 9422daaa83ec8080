"""Every job takes three steps: a form, a page that shows the amounts and asks, and the change itself.

The last step's one field is a sealed ticket, so a post can do only what its sender has just been shown.
"""

import time
from functools import partial
from http import HTTPMethod
from typing import Annotated, Any, NamedTuple

from fastapi import APIRouter, Depends, Response
from pydantic import Field, TypeAdapter

from tempobill.api.bodies import Body
from tempobill.api.call import CurrentCall
from tempobill.api.console.failures import ConsoleRoute
from tempobill.api.console.jobs import JOBS, Fields, Job
from tempobill.api.console.pages import read_known
from tempobill.api.console.responses import render
from tempobill.api.console.staff import CONSOLE_PATH, Person, Staff, link, posted
from tempobill.api.fields import Key, Name, checked
from tempobill.api.idempotency import begin_change, first_reply
from tempobill.api.views import plans
from tempobill.api.views.reviews import reviews
from tempobill.billing.problems import Forbidden, InternalError, InvalidRequest, NotFound, Problem
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.value import Value
from tempobill.runtime.ids import new_id

# Amounts move with time and usage, so an old page must be looked at again.
_TICKET_SECONDS = 600

router = APIRouter(prefix=CONSOLE_PATH, include_in_schema=False, route_class=ConsoleRoute)


class Ticket(Value):
    session: str
    # Names the job, the account and the subject.
    url: str
    fields: dict[str, Any]
    # The idempotency key: a ticket does one thing, however often it is sent.
    key: str = Field(default_factory=lambda: new_id("form"))
    issued_at: float = Field(default_factory=time.time)


class Task(NamedTuple):
    person: Person
    account: Account
    name: str
    job: Job

    def url(self, step: str = "") -> str:
        return link(f"jobs/{self.name}/{step}", account=self.account.id, subject=self.job.subject)

    def body(self, fields: Fields) -> Body:
        return checked(TypeAdapter(self.job.body_type), fields)

    def page(self, template: str, status: int = 200, **context: object) -> Response:
        return render(template, self.person, status, task=self, job=self.job, account=self.account, **context)


async def _task(person: Staff, call: CurrentCall, name: str, account: Name, subject: Key | None = None) -> Task:
    if name not in JOBS:
        raise NotFound
    call.account_id = account
    async with read_known(person, account) as reading:
        job = JOBS[name](
            subject or "", reading.book.catalog, plans.subscription(reading), (await reviews(reading)).items
        )
        return Task(person, reading.account, name, job)


Chosen = Annotated[Task, Depends(_task)]


@router.get("/jobs/{name}")
async def show_form(task: Chosen) -> Response:
    return task.page("job_form.html", form={}, fault=None)


@router.post("/jobs/{name}")
async def ask_first(task: Chosen, call: CurrentCall) -> Response:
    """Changes nothing."""
    person, job, form = task.person, task.job, posted(call)
    try:
        fields, answer = {**job.fields(form), "reason": form.get("reason", "").strip()}, {}
        task.body(fields)
        if job.has_dry_run:
            change = await begin_change(person.services, task.account.id, person.actor)
            answer = (await job.run(change, task.body(fields | {"dry_run": True}))).model_dump()
        fields |= job.pinned(answer)
        facts = job.facts(fields, answer)
    except Problem as problem:
        call.error_code = problem.code
        return task.page("job_form.html", problem.status, form=form, fault=_in_the_forms_words(problem, job))
    ticket = Ticket(session=person.session.digest, url=task.url(), fields=fields)
    sealed = person.services.vault.seal(ticket.model_dump_json())
    return task.page("job_question.html", facts=facts, reason=fields["reason"], ticket=sealed)


@router.post("/jobs/{name}/confirm")
async def confirm(task: Chosen, call: CurrentCall) -> Response:
    person, ticket = task.person, _ticket_for(task, posted(call).get("ticket", ""))
    change = await begin_change(person.services, task.account.id, person.actor, f"console:{ticket.key}")
    answer, _ = await first_reply(change, partial(task.job.run, body=task.body(ticket.fields)))
    return task.page("job_done.html", facts=task.job.facts(ticket.fields, answer))


@router.api_route("/{rest:path}", methods=list(HTTPMethod))
async def find_nothing(_: Staff) -> Response:
    raise NotFound("The console has no such page.")


def _ticket_for(task: Task, sealed: str) -> Ticket:
    try:
        ticket = Ticket.model_validate_json(task.person.services.vault.open(sealed))
    except (ValueError, InternalError):
        ticket = None
    if ticket is None or (ticket.session, ticket.url) != (task.person.session.digest, task.url()):
        raise Forbidden("That form did not come from this page, so nothing was changed.")
    if time.time() - ticket.issued_at > _TICKET_SECONDS:
        raise Forbidden("That page is over ten minutes old. See in the timeline whether it was done, and start again.")
    return ticket


def _in_the_forms_words(problem: Problem, job: Job) -> str:
    labels = {"reason": "Reason", "amount_cents": "Amount"}
    labels = {each.name: each.label for each in job.inputs()} | labels
    field = problem.details.get("field", "") if isinstance(problem, InvalidRequest) else ""
    return problem.message.replace(field, labels[field], 1) if field in labels else problem.message
