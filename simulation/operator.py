"""What an operator does to a whole site: imports subscribers, raises a plan's price, and migrates."""

import json
import re
from decimal import Decimal

from simulation.patience import Violation


class Operator:
    def __init__(self, site, catalog, tariffs, accounts, chance, seen):
        self._site, self._catalog, self._tariffs = site, catalog, tariffs
        self._accounts, self._chance, self._seen = accounts, chance, seen

    async def import_subscribers(self):
        if any(account.awaits_import for account in self._accounts):
            await self._site.run("import")
        for account in self._accounts:
            account.awaits_import = False

    async def revise_catalog(self):
        key = self._chance.choice(self._tariffs[0].offers).plan.key
        self._catalog = dearer(self._catalog, key)
        await self._site.apply(self._catalog)
        for tariff in self._tariffs:
            tariff.revise(self._catalog)
        self._seen["catalogue changes"] += 1
        if self._chance.random() < 0.8:
            await self._migrate(key)

    async def _migrate(self, key):
        _, printed = await self._site.run("catalog", "migrate", key, "--json")
        if '"subscribers"' not in printed:
            raise Violation(f"`catalog migrate` failed:\n{printed}")
        moves = json.JSONDecoder().raw_decode(printed[printed.index("{") :])[0]["subscribers"]
        moved = {move["account_id"] for move in moves if move["verdict"] == "done"}

        async def check(account):
            offer, is_moved = account.contract.migration_to(account.tariff.plans[key]), account.id in moved
            # No rule says whether a subscriber in an odd state is moved, so there the operator's report stands.
            if account.is_steady or not offer:
                account.expect("moved by `catalog migrate`", bool(offer), is_moved)
            if is_moved:
                account.subscription.migration = offer
                account.did("migrations arranged", offer)

        for account in self._accounts:
            await account.attempt(check)


def dearer(catalog, plan):
    """The catalogue with one plan's prices and rates a tenth higher, and a unit more in its first allowance."""

    def raised(amount):
        return f'"{(Decimal(amount[1]) * Decimal("1.1")).quantize(Decimal(amount[1]))}"'

    def revised(section):
        text = re.sub(
            r"(?m)^(price|overage|addons)[\w.]* = .*", lambda line: re.sub(r'"([\d.]+)"', raised, line[0]), section[0]
        )
        return re.sub(r"(included = \{ \w+ = )([\d_]+)", lambda found: f"{found[1]}{int(found[2]) + 1}", text)

    return re.sub(rf"(?ms)^\[plans\.{plan}\]$.*?(?=^\[|\Z)", revised, catalog)
