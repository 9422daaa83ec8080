import { createHmac, timingSafeEqual } from "node:crypto";
import { BadSignature } from "./errors.js";
import type { WebhookEvent } from "./schema.js";
import { setting } from "./wire.js";

const TOLERANCE_SECONDS = 300;

/** `body` is the request's raw bytes. `secret` defaults to BILLING_WEBHOOK_SECRET. */
export function verifyWebhook(
  body: string | Uint8Array,
  headers: Headers | Record<string, string | string[] | undefined>,
  secret?: string,
): WebhookEvent {
  const key = Buffer.from(setting(secret, "BILLING_WEBHOOK_SECRET").replace(/^whsec_/, ""), "base64");
  if (key.length === 0) throw new Error("The webhook secret is empty.");
  const entries = headers instanceof Headers ? [...headers] : Object.entries(headers);
  const header = (name: string) => String(entries.find(([given]) => given.toLowerCase() === name)?.[1] ?? "");
  const sentAt = header("webhook-timestamp");
  if (!(Math.abs(Date.now() / 1000 - Number(sentAt)) <= TOLERANCE_SECONDS)) {
    throw new BadSignature("The webhook's timestamp is missing, or more than five minutes off.");
  }
  const signer = createHmac("sha256", key).update(`${header("webhook-id")}.${sentAt}.`);
  const expected = Buffer.from(`v1,${signer.update(body).digest("base64")}`);
  const isExpected = (given: Buffer) => given.length === expected.length && timingSafeEqual(given, expected);
  const signatures = header("webhook-signature").split(" ");
  if (!signatures.some((signature) => isExpected(Buffer.from(signature)))) {
    throw new BadSignature("The webhook's signature is wrong.");
  }
  return JSON.parse(Buffer.from(body).toString());
}
