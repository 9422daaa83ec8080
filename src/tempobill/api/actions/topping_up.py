"""Setting and ending auto top-up. The account's workflow does the charging."""

from tempobill.api import answers
from tempobill.api.actions.configuring import audited
from tempobill.api.bodies import AutoTopUpBody
from tempobill.api.idempotency import Change
from tempobill.api.views.reading import read_account
from tempobill.api.views.top_ups import auto_top_up
from tempobill.billing.problems import NoSavedCard
from tempobill.billing.subscriptions.plan_changes import currency_for
from tempobill.billing.subscriptions.top_ups import standing_order
from tempobill.store.subscriptions import top_ups


async def set_auto_top_up(change: Change, body: AutoTopUpBody) -> answers.AutoTopUp:
    account, book = await change.load()
    pack, currency = book.catalog.pack_named(body.pack_type), currency_for(account, None, book.catalog)
    order = standing_order(pack, body.quantity, body.meter, body.below, body.monthly_cap_cents, currency)
    if not (account.customer_id and await change.services.stripe.top_ups.saved_card(account.customer_id)):
        raise NoSavedCard
    terms = order.model_dump(include={"quantity", "meter", "below", "monthly_cap_cents"})
    async with audited(change, "auto_top_up.set", pack_type=order.pack, **terms) as connection:
        await top_ups.set_order(connection, account.id, order)
        await top_ups.wake_account(connection, account.id)
    return await _as_it_stands(change)


async def end_auto_top_up(change: Change) -> answers.AutoTopUp:
    async with audited(change, "auto_top_up.ended") as connection:
        if order := await top_ups.order_of(connection, change.account_id):
            await top_ups.set_order(connection, change.account_id, order.changed(stopped="turned_off"))
            await top_ups.wake_account(connection, change.account_id)
    return await _as_it_stands(change)


async def _as_it_stands(change: Change) -> answers.AutoTopUp:
    async with read_account(change.services, change.account_id) as reading:
        return await auto_top_up(reading)
