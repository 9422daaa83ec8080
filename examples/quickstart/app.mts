// Charges for a route, sells a plan and reacts to a webhook.
import express, { type Request } from "express";
import { Tempobill } from "tempobill-client";
import { charge, webhook } from "tempobill-client/express";

const app = express();
const HOME = "https://example.com";

// A real product takes the account from its session, never from a header that the caller chooses.
const signedIn = (request: Request) => request.get("X-Account-Id") ?? "";

const billing = new Tempobill();

app.post("/chat", charge(billing, "chat", { account: signedIn }), (_, response) => response.json("Hello!"));

app.post("/upgrade", async (request, response) => {
  response.json(await billing.account(signedIn(request)).checkout("pro", { success_url: HOME, cancel_url: HOME }));
});

app.post("/webhooks/billing", webhook((event) => {
  if (event.type === "plan.changed") console.log(event.account_id, "is now on", event.data.plan);
}));

app.listen(Number(process.env.PORT ?? 8000), "127.0.0.1", () => console.log("Listening"));
