"""Reports overage to Stripe's Billing Meters. Whatever does not arrive, the window's close bills as an item."""

import asyncio
from datetime import timedelta

from temporalio import activity

from tempobill.activities.base import Activities
from tempobill.billing.problems import DependencyTimeout, StripeFailed
from tempobill.runtime.logs import log
from tempobill.store.usage import meter_reports
from tempobill.store.usage.meter_reports import MeterReport

# Stripe forgets an identifier after 24 hours, and would then count a resend twice.
_RESEND_FOR = timedelta(hours=20)
_ACCOUNTS_AT_ONCE = 4


class Metering(Activities):
    @activity.defn
    async def report_overage(self) -> int:
        """Returns for how many accounts there was something to report."""
        if self._services.gateway is None:
            return 0
        async with self._database.connection() as connection:
            account_ids = await meter_reports.accounts_with_unreported(connection)
        remaining = iter(account_ids)

        async def work_through() -> None:
            for account_id in remaining:
                try:
                    await self._report_for(account_id)
                except DependencyTimeout as outage:
                    log.warning("meter_report_postponed", account_id=account_id, reason=outage.message)

        await asyncio.gather(*(work_through() for _ in range(_ACCOUNTS_AT_ONCE)))
        return len(account_ids)

    async def _report_for(self, account_id: str) -> None:
        async with self._database.connection() as connection:
            reports = await meter_reports.freeze(connection, account_id, self._clock())
        for report in reports:
            if self._clock() < report.frozen_at + _RESEND_FOR:
                await self._send(account_id, report)
            async with self._database.connection() as connection:
                await meter_reports.finish(connection, account_id, report)

    async def _send(self, account_id: str, report: MeterReport) -> None:
        account, book = await self._load(account_id)
        price = book.version(report.plan, report.version).metered[report.rate_key]
        try:
            if account.customer_id:
                meters = self._services.stripe.meters
                await meters.report(report.id, price.event_name, account.customer_id, report.units, report.timestamp)
        except StripeFailed as refusal:
            log.warning("meter_report_refused", account_id=account_id, reason=refusal.message)
