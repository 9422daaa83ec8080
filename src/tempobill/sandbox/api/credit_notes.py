"""Credit notes."""

from stripe import params as sdk

from tempobill.sandbox.api.routing import PAGING, Routes, keys_named, page, page_of
from tempobill.sandbox.core.account import Account
from tempobill.sandbox.core.store import Obj
from tempobill.sandbox.model import credit_notes

routes = Routes()

CONTENTS = """invoice amount refund_amount credit_amount out_of_band_amount memo metadata reason email_type lines.type
    lines.invoice_line_item lines.amount lines.quantity lines.description lines.unit_amount lines.unit_amount_decimal
    lines.tax_rates lines.metadata"""


@routes("POST /v1/credit_notes", sdk.CreditNoteCreateParams, CONTENTS)
def create_credit_note(account: Account, params: Obj) -> Obj:
    return credit_notes.issue(account, params)


@routes("GET /v1/credit_notes/preview", sdk.CreditNotePreviewParams, CONTENTS, keeps_changes=False)
def preview_credit_note(account: Account, params: Obj) -> Obj:
    return credit_notes.preview(account, params)


# After the preview, whose path would otherwise be taken for an id.
routes.retrieve("/v1/credit_notes", sdk.CreditNoteRetrieveParams, "credit_note")


@routes("GET /v1/credit_notes", sdk.CreditNoteListParams, f"{PAGING} created customer invoice")
def list_credit_notes(account: Account, params: Obj) -> Obj:
    return page(account, "credit_note", params, keys=keys_named(account, "invoice", params))


@routes("GET /v1/credit_notes/{id}/lines", sdk.CreditNoteLineItemListParams, PAGING)
def list_lines(account: Account, params: Obj, id_: str) -> Obj:
    return page_of(account.get("credit_note", id_)["lines"], params)


@routes("POST /v1/credit_notes/{id}/void", sdk.CreditNoteVoidCreditNoteParams)
def void_credit_note(account: Account, _: Obj, id_: str) -> Obj:
    return credit_notes.void(account, account.get("credit_note", id_))
