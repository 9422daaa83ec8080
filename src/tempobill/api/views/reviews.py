"""Windows whose overage waits for a person's approval."""

from tempobill.api import answers
from tempobill.api.views.reading import Reading
from tempobill.billing.usage.closing import Position
from tempobill.store.usage.unbilled import load_position


async def reviews(reading: Reading) -> answers.Reviews:
    return reviews_in(await load_position(reading.connection, reading.account, reading.book, reading.now))


def reviews_in(position: Position) -> answers.Reviews:
    return answers.Reviews(
        items=[
            answers.Review(
                period_start=window.start,
                period_end=window.end,
                currency=position.currency,
                amount_cents=position.owed_in(window),
            )
            for window in position.windows_to_review()
        ]
    )
