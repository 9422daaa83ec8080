"""Members join and leave, and the customer changes the quantity of an add-on."""

from fractions import Fraction

from simulation.account import LINKS
from simulation.happenings.choosing import happening
from simulation.happenings.traffic import Event, send
from simulation.patience import persist


def _is_good_for_it(account):
    return account.is_steady and account.card_works


def _is_staying(account):
    return not (account.subscription.ends_at or account.subscription.downgrade)


def _can_change_seats(account):
    return account.tariff.followed_meters and (not account.contract.live or _is_good_for_it(account))


@happening(6, when=_can_change_seats)
async def change_seats(account):
    """Once in a round, since the cents of several changes depend on how the engine gathers them."""
    chance, subscription, meter = account.chance, account.subscription, account.tariff.followed_meters[0]
    in_use = account.balances.in_use
    is_release = in_use[meter] and chance.random() < 0.4 and (not subscription or _is_staying(account))
    quantity = -chance.randint(1, min(3, int(in_use[meter]))) if is_release else chance.randint(1, 5)
    [answer] = await send(account, [Event(meter, Fraction(quantity), account.now, next(account.keys))])
    if subscription and "error" not in answer:
        subscription.follow(meter, in_use, account.now, is_release=is_release)
        account.did("released seats" if is_release else "took seats", f"{subscription.offer} {subscription.lowered}")

        async def stripe_is_told():
            return (await account.ask("GET", "/subscription"))["addons"] == subscription.offer.addons

        await account.ask("POST", "/sync")
        await persist(stripe_is_told, f"the add-ons to be {subscription.offer.addons}")


@happening(2.5, when=lambda account: account.tariff.has_addons and _is_good_for_it(account) and _is_staying(account))
async def change_addon(account):
    subscription = account.subscription
    addons = subscription.offer.plan.addons
    key = account.chance.choice([key for key, addon in addons.items() if "follows" not in addon])
    present = (subscription.offer.addons[key], subscription.lowered.get(key))
    if others := [each for each in range(addons[key]["most"] + 1) if each not in present]:
        quantity = account.chance.choice(others)
        answer = await account.ask("POST", "/checkout", addons={key: quantity}, **LINKS)
        outcome = answer.get("outcome") or answer["error"]["code"]
        account.did(f"add-on request: {outcome}", f"{quantity} of {key}")
        account.expect("the outcome", subscription.choose_quantity(key, quantity, account.now), outcome)
