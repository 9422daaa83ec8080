"""`tempobill price`: what a month would cost."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tempobill.billing.catalog.plans import Catalog, Interval, Plan
from tempobill.billing.money import plain, show_money, to_minor
from tempobill.billing.problems import SetupError
from tempobill.billing.text import fold
from tempobill.billing.what_if.amounts import Amount, parse_amount
from tempobill.billing.what_if.estimate import Estimate, Month, estimate
from tempobill.cli.catalog import DEFAULT_FILE, Source, load_catalog
from tempobill.cli.output import AsJson, print_json, print_table, say

_INTERVALS: dict[str, Interval] = {
    **dict.fromkeys(("monthly", "month"), "monthly"),
    **dict.fromkeys(("yearly", "year", "annual", "annually"), "yearly"),
}


def _repeated(flag: str, metavar: str, description: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{description} May be repeated.", show_default=False)


def price(
    source: Source = DEFAULT_FILE,
    usage: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[EVENT=AMOUNT]...",
            help="The month's totals in order, such as searches=25,400 or tokens=1.5M. "
            "Of a meter that counts by subject, give the number of subjects, or each one's peak.",
            show_default=False,
        ),
    ] = None,
    plan: Annotated[str | None, typer.Option(help="Needed if several are on sale.")] = None,
    interval: Annotated[str | None, typer.Option(help="monthly or yearly. By default, the shorter on sale.")] = None,
    currency: Annotated[str | None, typer.Option(help="By default, the catalogue's main one.")] = None,
    addons: Annotated[list[str] | None, _repeated("--addon", "NAME[=N]", "An add-on's quantity.")] = None,
    packs: Annotated[list[str] | None, _repeated("--pack", "NAME[=N]", "A pack bought as the month begins.")] = None,
    carried: Annotated[list[str] | None, _repeated("--carried", "METER=N", "Units that rolled over.")] = None,
    spend_cap: Annotated[str | None, typer.Option(metavar="MONEY", help="The account's cap, such as 50.")] = None,
    first_month: Annotated[bool, typer.Option("--first-month", help="With the packs given at sign-up.")] = False,
    as_json: AsJson = False,
) -> None:
    """Print the invoice for an imagined month, line by line. It needs no server."""
    if "=" in source and not Path(source).is_file():
        source, usage = DEFAULT_FILE, [source, *(usage or ())]
    catalog = load_catalog(source)
    chosen, code = _plan(catalog, plan), fold(currency or catalog.currency)
    if code not in catalog.all_currencies:
        raise SetupError(f"--currency: must be one of the catalogue's: {', '.join(catalog.all_currencies)}.")
    deal = chosen.deal
    month = Month(
        plan=chosen,
        interval=_interval(chosen, interval),
        currency=code,
        usage=[_use(typed, catalog, chosen) for typed in usage or ()],
        addons=[parse_amount(it, deal.addons, f"an add-on of {chosen.key}", default="1") for it in addons or ()],
        packs=[_pack(typed, catalog) for typed in packs or ()],
        carried=[parse_amount(it, deal.rollover, f"a meter that {chosen.key} rolls over") for it in carried or ()],
        spend_cap_cents=None if spend_cap is None else _cap_cents(spend_cap, code),
        is_first=first_month,
    )
    (print_json if as_json else _print)(estimate(catalog, month))


def _plan(catalog: Catalog, name: str | None) -> Plan:
    on_sale = catalog.plans_on_sale or [catalog.default_plan]
    if found := catalog.find_plan(name) if name is not None else len(on_sale) == 1 and catalog.plans[on_sale[0]]:
        return found
    fault = "is needed" if name is None else f'"{name}" is not a plan'
    raise SetupError(f"--plan: {fault}. Use one of: {', '.join(catalog.plans)}.")


def _interval(plan: Plan, typed: str | None) -> Interval:
    sold = plan.deal.prices
    if typed is None:
        return next(iter(sold), "monthly")
    if (interval := _INTERVALS.get(fold(typed))) is None:
        raise SetupError("--interval: must be monthly or yearly.")
    if sold and interval not in sold:
        raise SetupError(f"--interval: the {plan.key} plan is not sold {interval}.")
    return interval


def _use(typed: str, catalog: Catalog, plan: Plan) -> Amount:
    name = typed.partition("=")[0]
    for flag, kind, keys in (("--addon", "an add-on", plan.deal.addons), ("--pack", "a pack", catalog.packs)):
        if name in keys and name not in catalog.meters_by_event:
            raise SetupError(f"{typed}: {name} is {kind}. Write {flag} {typed}.")
    return parse_amount(typed, catalog.meters_by_event, "a meter or an event")


def _pack(typed: str, catalog: Catalog) -> Amount:
    amount = parse_amount(typed, (pack.key for pack in catalog.packs_on_sale), "a pack on sale", default="1")
    return amount if "=" in typed else amount._replace(number=amount.number * catalog.packs[amount.name].least)


def _cap_cents(typed: str, currency: str) -> int:
    amount = parse_amount(f"--spend-cap={typed}", ["--spend-cap"], "")
    amount.refuse_if_ambiguous()
    if (cents := to_minor(amount.number, currency)) != int(cents):
        raise amount.fault(f"has too many decimals for {currency.upper()}.")
    return int(cents)


def _print(result: Estimate) -> None:
    lines = [*((line.description, line.amount_cents) for line in result.lines), ("Total", result.total_cents)]
    if result.interval == "yearly":
        lines.append(("A month, with the yearly price spread over twelve", result.per_month_cents))
    shown = [(text, show_money(cents, result.currency)) for text, cents in lines]
    widest = max(len(amount) for _, amount in shown)
    print_table(["", ""], [(text, amount.rjust(widest)) for text, amount in shown])
    if result.meters:
        say()
        headings = ["Meter", "Asked for", "Allowance", "Packs", "Overage", "Refused", "Left in packs"]
        print_table(headings, [(use.meter, *map(plain, use[1:])) for use in result.meters])
    for note in result.notes:
        say(f"\n{note}")
