"""Closes a window: bills what the ledger says is owed, less what Stripe has already billed."""

from collections.abc import Sequence
from datetime import datetime

from temporalio import activity

from tempobill.activities.base import Activities, step_id
from tempobill.activities.messages import Standing, Unbilled, WindowRef
from tempobill.activities.next_steps import review
from tempobill.billing.catalog.price_book import PriceBook
from tempobill.billing.invoices.discounts import LineTerms
from tempobill.billing.invoices.invoice import Invoice
from tempobill.billing.money import show_money
from tempobill.billing.problems import DependencyTimeout, StripeFailed
from tempobill.billing.subscriptions.account import Account
from tempobill.billing.subscriptions.entitlements import NeedsOperator
from tempobill.billing.trail.event_types import Happening
from tempobill.billing.usage.closing import Position
from tempobill.billing.usage.credit_notes import plan_credit_notes
from tempobill.billing.usage.overage import CREDIT, Charge, Label, Overage, describe
from tempobill.billing.windows import Window
from tempobill.payments.prices import stable_name
from tempobill.runtime.ids import new_id
from tempobill.store import invoices
from tempobill.store.database import Connection
from tempobill.store.subscriptions import accounts
from tempobill.store.trail import events
from tempobill.store.usage import overage
from tempobill.store.usage.unbilled import load_position

# Stripe's invoices disagreeing with the ledger this often, with no new usage, is a fault to be looked at.
_MOST_CORRECTIONS = 5
_REMEDY = "Look for overage lines that somebody has edited or removed in Stripe, then release the account."


class Closing(Activities):
    @activity.defn
    async def total_overage(self, window: WindowRef) -> Unbilled:
        async with self._database.snapshot() as connection:
            position = await self._position(connection, await accounts.get(connection, window.account_id))
        billable = position.billable_in(window.window)
        charges = [_charge(owed, window, position) for owed in billable if position.is_unsettled(owed)]
        return Unbilled(
            window=window,
            units={owed.label: owed.units for owed in billable},
            charges=tuple(charge for charge in charges if charge.amount_cents),
            total=show_money(sum(charge.amount_cents for charge in charges), position.currency),
            has_unfinished_invoice=bool(charges) and any(invoice.is_overage_draft for invoice in position.invoices),
        )

    @activity.defn
    async def bill_overage(self, unbilled: Unbilled) -> None:
        account, book = await self._load(unbilled.window.account_id)
        stripe, window = self._services.stripe.invoices, unbilled.window.window
        ours = {invoice.id: invoice for invoice in await self._invoices_since(account, window.start, unbilled)}
        await self._withdraw_stranded(list(ours.values()), unbilled)

        already_made = {
            line.charge_id for invoice in ours.values() if not invoice.is_stranded for line in invoice.lines
        }
        charges = await self._credit_voided(unbilled, account, ours)
        if charges := [charge for charge in charges if charge.id not in already_made]:
            try:
                draft = await self._charge(account, book, charges, window, list(ours.values()))
                ours[draft.id] = draft
            except StripeFailed as refusal:
                if refusal.details["stripe_code"] != "invoice_not_editable":
                    raise
                raise DependencyTimeout("Stripe finalized the draft first; the next attempt makes another.") from None
        for invoice in list(ours.values()):
            if invoice.is_overage_draft and invoice.lines:
                ours[invoice.id] = await stripe.finalize(invoice)
        holding = [
            i for i in ours.values() if i.credit_notes or any(line.overage_key in unbilled.units for line in i.lines)
        ]
        async with self._database.transaction() as connection:
            await invoices.save(connection, account.id, holding)

    @activity.defn
    async def close_window(self, billed: Unbilled) -> Standing:
        window = billed.window.window
        charged = {charge.overage_key for charge in billed.charges}
        async with self._database.transaction() as connection:
            account, now = await accounts.lock(connection, billed.window.account_id), self._clock()
            position = await self._position(connection, account)
            all_overage = position.overage_in(window)
            for owed in all_overage:
                if (units := billed.units.get(owed.label)) is not None:
                    await overage.settle(
                        connection, account.id, owed.key, units, charged=owed.label in charged, now=now
                    )
            is_complete = len(position.billable_in(window)) == len(all_overage)
            if is_complete and await overage.close_window(connection, account.id, window):
                await events.record(connection, account.id, [_closed(billed.window, position)], now)
            return await review(self._services, connection, account, now)

    async def _credit_voided(self, unbilled: Unbilled, account: Account, ours: dict[str, Invoice]) -> Sequence[Charge]:
        """Returns the charges that no credit note has settled. `ours` is brought up to date."""
        if not (voided := [charge for charge in unbilled.charges if charge.follows_void]):
            return unbilled.charges
        stripe, intent = self._services.stripe, voided[0].id
        async with self._database.snapshot() as connection:
            position = await self._position(connection, account)
        orders, rest = plan_credit_notes(intent, unbilled.charges, list(ours.values()), position.overage, position.book)
        for order in orders:
            await stripe.credit_notes.for_overage(intent, order)
            credited = await stripe.invoices.read(order.invoice.id)
            ours[credited.id] = credited.model_copy(update={"is_charged_back": order.invoice.is_charged_back})
        return rest

    async def _charge(
        self, account: Account, book: PriceBook, charges: list[Charge], window: Window, ours: list[Invoice]
    ) -> Invoice:
        """On the renewal that ends the window while that is a draft, or else on an invoice with the same terms."""
        assert account.customer_id
        stripe, subscription_id = self._services.stripe, charges[0].subscription_id
        known = account.subscription if account.subscription and account.subscription.id == subscription_id else None
        renewal = next((invoice for invoice in ours if invoice.renews(subscription_id, window.end)), None)
        draft = next((invoice for invoice in ours if invoice.is_overage_draft), None)
        if draft is None and renewal and renewal.is_renewal_draft and not renewal.finalization_error:
            draft = renewal
            if known and not (known.discounts or "plan_item" in known.settings):
                return await stripe.invoices.add(
                    account.customer_id, draft, [(c, LineTerms()) for c in charges], window
                )
        remembered = known.discounts if known else ()
        terms = await stripe.overage_terms.at(subscription_id, window.end, renewal.id if renewal else None, remembered)
        if draft is None:
            invoice_terms = terms.invoice.after_giving(_on_own_invoices(ours, charges), is_credit=_is_credit(charges))
            label = Label.parse(charges[0].overage_key)
            intent, currency = f"{step_id()}/{len(ours)}", book.version(label.plan, label.version).currency
            draft = await stripe.invoices.open_overage_draft(intent, account.customer_id, currency, invoice_terms)
        lines = [(charge, terms.of_line(stable_name("overage", *charge.rate))) for charge in charges]
        return await stripe.invoices.add(account.customer_id, draft, lines, window)

    async def _invoices_since(self, account: Account, start: datetime, unbilled: Unbilled) -> list[Invoice]:
        """A retry must look for what an earlier attempt made. The first can go by the read of Stripe just before."""
        assert account.customer_id
        if activity.info().attempt == 1 and not any(charge.follows_void for charge in unbilled.charges):
            async with self._database.connection() as connection:
                return [
                    known for known in await invoices.of_account(connection, account.id) if known.created_at >= start
                ]
        subscription_ids = {term.subscription_id for term in account.timeline.terms if term.subscription_id}
        listed = await self._services.stripe.invoices.of_customer(account.customer_id, since=start)
        return [invoice for invoice in listed if invoice.is_ours(subscription_ids)]

    async def _position(self, connection: Connection, account: Account) -> Position:
        return await load_position(
            connection, account, await self._services.price_books.current(connection), self._clock()
        )

    async def _withdraw_stranded(self, ours: list[Invoice], unbilled: Unbilled) -> None:
        """Items on a draft that Stripe will never finalize are being billed afresh."""
        for line in (line for invoice in ours if invoice.is_stranded for line in invoice.lines):
            if line.item_id and line.overage_key in unbilled.units:
                await self._services.stripe.invoices.withdraw_item(line.item_id)


def _on_own_invoices(ours: list[Invoice], charges: list[Charge]) -> int:
    """What earlier invoices of its own have billed for the charges' window."""
    window = Label.parse(charges[0].overage_key)[:2]
    lines = (line for invoice in ours if invoice.purpose == "overage" for line in invoice.lines)
    return sum(line.amount_cents for line in lines if line.overage_key and Label.parse(line.overage_key)[:2] == window)


def _is_credit(charges: list[Charge]) -> bool:
    return sum(charge.amount_cents for charge in charges) < 0


def _charge(owed: Overage, window: WindowRef, position: Position) -> Charge:
    gap = position.gap_cents(owed)
    if gap and owed.corrections >= _MOST_CORRECTIONS:
        raise NeedsOperator(f"Stripe's invoices keep disagreeing with the ledger about {owed.label}. {_REMEDY}")
    description = describe(owed, owed.owed_cents - gap, window.window, position.book)
    follows_void = owed.has_void and gap * position.billed[owed.label] < 0
    return Charge(
        id=new_id("charge"),
        overage_key=owed.label,
        amount_cents=gap,
        description=description,
        follows_void=follows_void,
    )


def _closed(window: WindowRef, position: Position) -> Happening:
    all_overage = position.overage_in(window.window)
    lines = [
        {"meter": owed.meter, "rate": owed.key.rate, "units": owed.units, "amount_cents": owed.owed_cents}
        | ({"tier": owed.key.tier} if owed.key.tier else {})
        for owed in all_overage
        if owed.key.rate_key != CREDIT
    ]
    data = {
        "period_start": window.start,
        "period_end": window.end,
        "currency": position.currency,
        "overage_cents": sum(owed.owed_cents for owed in all_overage),
        "overage": lines,
        "usage_credit_cents": -sum(owed.owed_cents for owed in all_overage if owed.key.rate_key == CREDIT),
    }
    return Happening("period.closed", data)
