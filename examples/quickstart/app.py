"""Charges for a route, sells a plan and reacts to a webhook."""

from typing import Annotated

from fastapi import Depends, FastAPI, Header

from tempobill_client import AsyncTempobill
from tempobill_client.fastapi import Webhook, charge

app = FastAPI()
HOME = "https://example.com"


def signed_in(x_account_id: Annotated[str, Header()]) -> str:
    """A real product takes the account from its session, never from a header that the caller chooses."""
    return x_account_id


billing = AsyncTempobill()


@app.post("/chat", dependencies=[charge(billing, "chat", account=signed_in)])
async def chat() -> str:
    return "Hello!"


@app.post("/upgrade")
async def upgrade(account: Annotated[str, Depends(signed_in)]) -> object:
    return await billing.account(account).checkout("pro", success_url=HOME, cancel_url=HOME)


@app.post("/webhooks/billing")
async def on_billing_event(event: Webhook) -> None:
    if event["type"] == "plan.changed":
        print(event["account_id"], "is now on", event["data"]["plan"])
