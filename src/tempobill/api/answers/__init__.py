"""What the API answers. Money is in the currency's minor unit where a name ends in `_cents`; null is unlimited."""

from tempobill.api.answers.catalog import AddOn, Bounds, Limits, Pack, Plan, Plans, Pricing, Rate, Tier, UsageCredit, UsageLimit
from tempobill.api.answers.common import Health, Page, PageLink, PageLinksRevoked, Received, Redeemed
from tempobill.api.answers.invoices import Download, Invoice, InvoicePayment, Invoices, PdfDownload, UnpaidInvoice
from tempobill.api.answers.subscriptions import Account, Assigned, CheckoutOpened, Outcome, PortalOpened, Preview, PreviewLine, ScheduledChange, Status, Subscription, Trial
from tempobill.api.answers.support import Cancelled, Erased, Granted, Refunded, Resent, Review, Reviews, Voided
from tempobill.api.answers.top_ups import AutoTopUp, TopUpStatus
from tempobill.api.answers.trail import Event, Events
from tempobill.api.answers.usage import BatchResults, Boost, BoostGrant, Boosts, Byok, Compute, Credits, DailyUsage, Dashboard, Hold, HoldSettled, LimitInForce, LimitsInForce, MeterUsage, OverageLine, ProviderKey, SpendCap, Usage, UsageChecked, UsageDecision, UsageHistory, UsageRecorded, UsageRefused

__all__ = ['Account', 'AddOn', 'Assigned', 'AutoTopUp', 'BatchResults', 'Boost', 'BoostGrant', 'Boosts', 'Bounds', 'Byok', 'Cancelled', 'CheckoutOpened', 'Compute', 'Credits', 'DailyUsage', 'Dashboard', 'Download', 'Erased', 'Event', 'Events', 'Granted', 'Health', 'Hold', 'HoldSettled', 'Invoice', 'InvoicePayment', 'Invoices', 'LimitInForce', 'Limits', 'LimitsInForce', 'MeterUsage', 'Outcome', 'OverageLine', 'Pack', 'Page', 'PageLink', 'PageLinksRevoked', 'PdfDownload', 'Plan', 'Plans', 'PortalOpened', 'Preview', 'PreviewLine', 'Pricing', 'ProviderKey', 'Rate', 'Received', 'Redeemed', 'Refunded', 'Resent', 'Review', 'Reviews', 'ScheduledChange', 'SpendCap', 'Status', 'Subscription', 'Tier', 'TopUpStatus', 'Trial', 'UnpaidInvoice', 'Usage', 'UsageChecked', 'UsageCredit', 'UsageDecision', 'UsageHistory', 'UsageLimit', 'UsageRecorded', 'UsageRefused', 'Voided']
