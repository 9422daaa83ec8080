from tempobill.api import answers
from tempobill.api.views.reading import Reading
from tempobill.billing.subscriptions.top_ups import cap_month
from tempobill.store.subscriptions import top_ups


async def auto_top_up(reading: Reading) -> answers.AutoTopUp:
    order, (start, end) = reading.account.auto_top_up, cap_month(reading.now)
    if order is None:
        return answers.AutoTopUp()
    spent = await top_ups.spent_since(reading.connection, reading.account.id, start)
    if order.stopped == "turned_off":
        return answers.AutoTopUp(spent_cents=spent, currency=order.currency)
    pack = order.pack_in(reading.book.catalog)
    cents = pack.price_cents if pack else order.agreed_cents
    answer = answers.AutoTopUp(
        enabled=not order.stopped,
        status="on",
        pack_type=order.pack,
        quantity=order.quantity,
        meter=order.meter,
        below=order.below,
        amount_cents=cents,
        currency=order.currency,
        monthly_cap_cents=order.monthly_cap_cents,
        spent_cents=spent,
        failures=order.failures,
        stopped_reason=order.stopped,
    )
    top_up = await top_ups.in_flight(reading.connection, reading.account.id)
    if order.stopped:
        answer.status = "stopped"
    elif top_up and top_up.state == "needs_authentication":
        answer.status, answer.invoice_id = "action_required", top_up.invoice_id
    elif top_up:
        answer.status = "charging"
    elif not order.has_room_for(cents, spent):
        answer.status, answer.next_attempt_at = "cap_reached", end
    elif order.is_wanted and order.retry_at and reading.now < order.retry_at:
        answer.status, answer.next_attempt_at = "retrying", order.retry_at
    return answer
