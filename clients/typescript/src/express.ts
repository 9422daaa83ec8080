import type { Request, RequestHandler } from "express";
import type { Quantity } from "./account.js";
import type { Tempobill } from "./client.js";
import { BadSignature, Unavailable, Wall } from "./errors.js";
import type { WebhookEvent } from "./schema.js";
import { verifyWebhook } from "./webhooks.js";

const LARGEST_WEBHOOK_BYTES = 1024 * 1024;

type From<Value> = (request: Request) => Value | Promise<Value>;

export interface ChargeOptions {
  /** The account of the signed-in user. */
  account: From<string | number | bigint>;
  quantity?: Quantity | From<Quantity>;
  idempotencyKey?: From<string | undefined>;
}

/**
 * Counts the event before the route runs, and leaves the decision in `response.locals.billing`.
 * A wall is answered with a 429, and an outage with a 503.
 */
export function charge(billing: Tempobill, event: string, options: ChargeOptions): RequestHandler {
  return async (request, response, next) => {
    try {
      const account = billing.account(await options.account(request));
      const quantity = typeof options.quantity === "function" ? await options.quantity(request) : options.quantity;
      const idempotency_key = await options.idempotencyKey?.(request);
      response.locals.billing = await account.use(event, quantity, { idempotency_key });
    } catch (error) {
      if (error instanceof Wall) {
        if (error.retryAfterSeconds) response.set("Retry-After", String(error.retryAfterSeconds));
        response.status(429).json({ error: { code: error.code, message: error.message, details: error.details } });
      } else if (error instanceof Unavailable) {
        response.status(503).json({ error: { code: error.code, message: "Billing is unavailable. Try again." } });
      } else {
        next(error);
      }
      return;
    }
    next();
  };
}

/** Verifies the event and hands it over. If `handle` throws, Tempobill sends the event again. */
export function webhook(handle: (event: WebhookEvent) => unknown, secret?: string): RequestHandler {
  return async (request, response, next) => {
    try {
      await handle(verifyWebhook(await rawBody(request), request.headers, secret));
      response.sendStatus(204);
    } catch (error) {
      if (error instanceof BadSignature) response.status(400).json({ error: { message: error.message } });
      else next(error);
    }
  };
}

async function rawBody(request: Request): Promise<Buffer | string> {
  if (Buffer.isBuffer(request.body) || typeof request.body === "string") return request.body;
  if (request.readableEnded) {
    throw new Error("The webhook's body has already been parsed. Add its route before express.json().");
  }
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request) {
    size += chunk.length;
    if (size <= LARGEST_WEBHOOK_BYTES) chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
