"""What the API answers. Money is in the currency's minor unit where a name ends in `_cents`; null is unlimited."""

from tempobill.api.answers.catalog import AddOn, Bounds, Limits, Pack, Plan, Plans, Pricing, Rate, Tier, UsageCredit, UsageLimit
from tempobill.api.answers.common import Health, Page, PageLink, PageLinksRevoked, Received, Redeemed
from tempobill.api.answers.invoices import Download, Invoice, InvoicePayment, Invoices, PdfDownload, UnpaidInvoice
from tempobill.api.answers.subscriptions import Account, Assigned, CheckoutOpened, Outcome, PortalOpened, Preview, PreviewLine, ScheduledChange, Status, Subscription, Trial
from tempobill.api.answers.trail import Event, Events
from tempobill.api.answers.usage import BatchResults, Boost, BoostGrant, Boosts, Byok, Compute, Credits, DailyUsage, Dashboard, Hold, HoldSettled, LimitInForce, LimitsInForce, MeterUsage, OverageLine, ProviderKey, SpendCap, Usage, UsageChecked, UsageDecision, UsageHistory, UsageRecorded, UsageRefused

__all__ = ['Account', 'AddOn', 'Assigned', 'BatchResults', 'Boost', 'BoostGrant', 'Boosts', 'Bounds', 'Byok', 'CheckoutOpened', 'Compute', 'Credits', 'DailyUsage', 'Dashboard', 'Download', 'Event', 'Events', 'Health', 'Hold', 'HoldSettled', 'Invoice', 'InvoicePayment', 'Invoices', 'LimitInForce', 'Limits', 'LimitsInForce', 'MeterUsage', 'Outcome', 'OverageLine', 'Pack', 'Page', 'PageLink', 'PageLinksRevoked', 'PdfDownload', 'Plan', 'Plans', 'PortalOpened', 'Preview', 'PreviewLine', 'Pricing', 'ProviderKey', 'Rate', 'Received', 'Redeemed', 'ScheduledChange', 'SpendCap', 'Status', 'Subscription', 'Tier', 'Trial', 'UnpaidInvoice', 'Usage', 'UsageChecked', 'UsageCredit', 'UsageDecision', 'UsageHistory', 'UsageLimit', 'UsageRecorded', 'UsageRefused']
