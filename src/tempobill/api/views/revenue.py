"""Revenue by month. Two currencies are never added."""

from collections import Counter
from datetime import datetime

from tempobill.api import answers
from tempobill.billing.problems import InvalidRequest
from tempobill.billing.windows import EPOCH, add_months, months_around
from tempobill.services import Services
from tempobill.store import revenue as stored

DEFINITIONS = {
    "recurring_cents": "A month's price of every plan and add-on being paid for at the month's end, or now. A yearly "
    "price counts a twelfth. Before discounts and tax. Trials and assigned plans count nothing.",
    "new_cents": "Recurring revenue of accounts that had none when the month began, returning ones included.",
    "expansion_cents": "The rise in recurring revenue, of accounts that had some when the month began.",
    "contraction_cents": "The fall in recurring revenue, of accounts that still have some at the month's end.",
    "churn_cents": "Recurring revenue that accounts had when the month began, and have none of at its end.",
    "usage_cents": "Overage in the windows that began in the month, less included spend and voided events, whether "
    "or not it is invoiced yet. An account with overage to approve counts only what is billed. Before discounts "
    "and tax.",
    "packs_cents": "Packs bought in the month. Before discounts, tax and refunds.",
    "invoiced_cents": "Totals of the month's invoices, with discounts and tax. Drafts and voided ones are left out.",
    "credited_cents": "Credit notes against the month's invoices, whenever they were issued.",
    "owed_cents": "What is due and unpaid today, of the month's invoices.",
}
_MOVEMENT = {"new": 1, "expansion": 1, "contraction": -1, "churn": -1}
_USUAL_MONTHS, _MOST_MONTHS = 12, 120


async def revenue(services: Services, first: datetime | None = None, last: datetime | None = None) -> answers.Revenue:
    """From the month that holds `first` to the one that holds `last`. By default, the last twelve."""
    now = services.clock()
    _, end = months_around(min(last or now, now), EPOCH)
    start = months_around(first, EPOCH)[0] if first else add_months(end, -_USUAL_MONTHS)
    count = (end.year - start.year) * 12 + end.month - start.month
    if not 0 < count <= _MOST_MONTHS:
        raise InvalidRequest.at("from", f"must not be after `to` or this month, or over {_MOST_MONTHS} months before")
    book = await services.price_book()
    async with services.read_database.snapshot() as connection:
        figures = await stored.figures(connection, (*book.versions, *book.contracts), start, end, now)

    sums, owed = {figure[:3]: figure.cents for figure in figures}, Counter[str]()
    for figure in figures:
        owed[figure.currency] += figure.cents * (figure.name == "owed")
    items = []
    for currency in dict.fromkeys([book.catalog.currency, *sorted(owed)]):
        moves = [figure for figure in figures if figure.currency == currency and figure.name in _MOVEMENT]
        for month in (add_months(start, index).date() for index in range(count)):
            cents = {name: sums.get((month, currency, name.removesuffix("_cents")), 0) for name in DEFINITIONS}
            cents["recurring_cents"] = sum(_MOVEMENT[move.name] * move.cents for move in moves if move.month <= month)
            items.append(answers.RevenueMonth(month=f"{month:%Y-%m}", currency=currency, **cents))
    owed_cents = {item.currency: owed[item.currency] for item in items}
    return answers.Revenue(items=items, owed_cents=owed_cents, definitions=DEFINITIONS)
