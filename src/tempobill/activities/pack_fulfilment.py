"""Grants packs that have been paid for, and takes back those whose payment was reversed."""

from datetime import datetime

from tempobill.activities.stripe_snapshot import Snapshot
from tempobill.activities.top_up_state import follow_disputes, follow_payment
from tempobill.billing.catalog.plans import Catalog
from tempobill.billing.trail.event_types import Happening
from tempobill.billing.usage.packs import expiry_of, units_to_revoke
from tempobill.store.database import Connection
from tempobill.store.subscriptions import checkouts
from tempobill.store.usage import packs


async def fulfil_checkouts(
    connection: Connection, account_id: str, snapshot: Snapshot, now: datetime
) -> list[Happening]:
    happenings = []
    topped_up = await follow_payment(connection, account_id, *snapshot.top_up, now) if snapshot.top_up else None
    await follow_disputes(connection, account_id, snapshot.payments, now)
    for checkout in filter(None, [*snapshot.checkouts, topped_up]):
        await checkouts.update(connection, checkout)
        if (pack := checkout.pack) and checkout.state == "paid":
            await packs.grant(connection, account_id, checkout.id, pack, now)
            data = {"id": checkout.id, "pack_type": pack.key, "grants": pack.grants, "expires_at": expiry_of(pack, now)}
            happenings.append(Happening("pack.purchased", data, checkout.id))
    return happenings


async def follow_reversals(
    connection: Connection, account_id: str, snapshot: Snapshot, catalog: Catalog
) -> list[Happening]:
    happenings = []
    for grant in await packs.of_account(connection, account_id) if snapshot.payments else ():
        if grant.pack_id not in snapshot.payments or grant.meter not in catalog.meters:
            continue
        revoked = units_to_revoke(grant, snapshot.payments[grant.pack_id], catalog.meters[grant.meter].decimals)
        if revoked != grant.revoked:
            await packs.set_revoked(connection, grant.id, revoked)
            data = {"id": grant.pack_id, "meter": grant.meter, "units": abs(revoked - grant.revoked)}
            happenings.append(Happening("pack.revoked" if revoked > grant.revoked else "pack.restored", data))
    return happenings
