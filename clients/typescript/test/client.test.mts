// These run against the installed package and a whole stack. tests/clients/ builds the one and starts the other.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { test } from "node:test";
import express, { type ErrorRequestHandler } from "express";
import { type Account, Tempobill, Unavailable, Wall } from "tempobill-client";
import { charge, webhook } from "tempobill-client/express";
import { startProxy } from "./proxy.mjs";

const LINKS = { success_url: "https://example.com/thanks", cancel_url: "https://example.com/pricing" };
const billing = new Tempobill();
const used = async (account: Account) => (await account.usage()).items[0]?.current;

test("a wall is thrown at once, and counts nothing", async (t) => {
  const proxy = await startProxy(t);
  const acme = new Tempobill({ url: proxy.url }).account(`株式会社 ${randomUUID()}`, { project: "チーム" });
  assert.equal((await acme.use("chat", 99n)).remaining, 1);
  assert.equal((await acme.check("chat", 2)).error?.code, "limit_exceeded");
  await assert.rejects(acme.use("chat", 2), { name: "Wall", code: "limit_exceeded", retryAfterSeconds: 30 * 86_400 });
  assert.equal(proxy.bodies.length, 3);
  assert.equal(await used(acme), 99);
  assert.throws(() => billing.account(undefined as never), TypeError);
});

test("a retry keeps its key", async (t) => {
  const proxy = await startProxy(t);
  const acme = new Tempobill({ url: proxy.url }).account(randomUUID());
  proxy.faults.push("lost answer", "bad gateway");
  assert.equal((await acme.use("chat", 5)).used, 5);
  assert.deepEqual([proxy.bodies.length, new Set(proxy.bodies).size], [3, 1]);

  proxy.faults.push("lost answer");
  assert.equal((await acme.checkout("pro", LINKS)).outcome, "checkout");
  const trail = await acme.request<{ items: { type: string }[] }>("GET", "/events");
  assert.equal(trail.items.filter(({ type }) => type === "plan.requested").length, 1);
});

test("calls at one moment share a request, and get their own answers", async (t) => {
  const proxy = await startProxy(t);
  const acme = new Tempobill({ url: proxy.url }).account(randomUUID());
  const calls = [acme.use("chat", 60), acme.use("chat", 60), acme.use("chta"), acme.use("chat", NaN), acme.use("chat")];
  const ends = calls.map((call) => call.then(({ used }) => used).catch((error) => error.code ?? error.name));
  assert.deepEqual(await Promise.all(ends), [60, "limit_exceeded", "unknown_event", "TypeError", 61]);
  assert.equal(proxy.bodies.length, 1);

  await Promise.all(Array.from({ length: 1001 }, () => acme.use("read")));
  assert.equal(proxy.bodies.length, 3);
});

test("the caller chooses what an outage means", async (t) => {
  t.mock.method(console, "warn", () => {});
  const [proxy, acme] = [await startProxy(t), billing.account(randomUUID())];
  const strict = new Tempobill({ url: proxy.url, deadlineMs: 200 }).account(acme.id);
  const lenient = new Tempobill({ url: proxy.url, deadlineMs: 200, whenUnreachable: "allow" }).account(acme.id);
  for (const fault of ["bad gateway", "silence"] as const) {
    proxy.lastingFault = fault;
    await assert.rejects(strict.use("chat"), Unavailable);
    await assert.rejects(lenient.cancel(), Unavailable);
  }
  assert.ok((await lenient.check("chat")).allowed);
  const { unconfirmed } = await lenient.use("chat", 7);
  await billing.request("POST", "/usage/batch", { events: [unconfirmed, unconfirmed] });
  assert.equal(await used(acme), 7);
  const stranger = new Tempobill({ apiKey: "tb_wrong", whenUnreachable: "allow" });
  await assert.rejects(stranger.account(acme.id).use("chat"), { code: "unauthorized" });
});

test("a hold is settled or freed however the work ends", async () => {
  const acme = billing.account(randomUUID());
  const result = await acme.hold("chat", 80, async (hold) => {
    await assert.rejects(
      acme.hold("chat", 21, () => assert.fail("The work must not start.")),
      Wall,
    );
    hold.used(30);
    return "done";
  });
  assert.equal(result, "done");
  await assert.rejects(
    acme.hold("chat", 70, () => Promise.reject(new RangeError())),
    RangeError,
  );
  const failsMidway = acme.hold("chat", 70, (hold) => {
    hold.used(5, "case_run");
    throw new RangeError();
  });
  await assert.rejects(failsMidway, RangeError);
  assert.equal(await used(acme), 35);
  assert.ok((await acme.check("chat", 65)).allowed);

  await acme.hold("chat", 65, (hold) => Array.from({ length: 103 }, () => hold.used(1)));
  assert.equal(await used(acme), 138);
});

test("a subscriber's verbs", async () => {
  const acme = billing.account(process.env.SUBSCRIBER ?? "");
  assert.equal((await billing.plans()).plans[1]?.tier, "pro");
  assert.equal((await acme.sync()).plan, "pro");
  assert.equal((await acme.preview("business")).amount_due_cents, 40_000);
  assert.equal((await acme.cancel()).cancel_at_period_end, true);
  assert.equal((await acme.resume()).cancel_at_period_end, false);
  assert.equal((await acme.subscription()).status, "active");
  assert.equal((await acme.invoices({ limit: 1 })).items[0]?.amount_cents, 29_900);
  assert.match((await acme.page({ role: "member" })).page_url, /\/billing\/tok_/);
  assert.match((await acme.portal({ return_url: "https://example.com" })).portal_url ?? "", /^http/);
  await assert.rejects(acme.checkout("gold", LINKS), { code: "invalid_plan" });
  await assert.rejects(acme.buyPack("gold", LINKS), { code: "invalid_pack" });
});

test("the middleware says what went wrong", async (t) => {
  const proxy = await startProxy(t);
  proxy.lastingFault = "bad gateway";
  const tell: ErrorRequestHandler = (error, _request, response, _next) => response.status(500).send(error.message);
  const server = express()
    .post("/down", charge(new Tempobill({ url: proxy.url, deadlineMs: 100 }), "chat", { account: () => "acme" }))
    .post("/parsed", express.json(), webhook(assert.ifError))
    .use(tell)
    .listen(0, "127.0.0.1");
  await once(server, "listening");
  t.after(() => server.close().closeAllConnections());
  const json = { method: "POST", body: "{}", headers: { "Content-Type": "application/json" } };
  const post = (path: string) => fetch(`http://127.0.0.1:${(server.address() as AddressInfo).port}${path}`, json);
  assert.equal((await post("/down")).status, 503);
  assert.match(await (await post("/parsed")).text(), /before express\.json\(\)/);
});
