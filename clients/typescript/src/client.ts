import { randomUUID } from "node:crypto";
import { Account } from "./account.js";
import { Batcher } from "./batching.js";
import type { Plans, UsageDecision } from "./schema.js";
import { Connection, encode, LONGEST_ATTEMPT_MS, retrying, type Sending } from "./wire.js";

export interface TempobillOptions {
  /** By default BILLING_URL, read at each call. */
  url?: string;
  /** By default BILLING_KEY, read at each call. */
  apiKey?: string;
  /** How long a call is retried. 15,000 by default. */
  deadlineMs?: number;
  /** Whether `use`, `check` and `hold` then throw `Unavailable` (the default), or allow the work. */
  whenUnreachable?: "refuse" | "allow";
}

/** Make one, and share it. */
export class Tempobill {
  readonly deadlineMs: number;
  readonly whenUnreachable: "refuse" | "allow";
  private readonly connection: Connection;
  private readonly batcher: Batcher;

  constructor({ url, apiKey, deadlineMs = 15_000, whenUnreachable = "refuse" }: TempobillOptions = {}) {
    if (!["refuse", "allow"].includes(whenUnreachable)) {
      throw new TypeError('whenUnreachable must be "refuse" or "allow".');
    }
    if (!(deadlineMs > 0)) throw new TypeError("deadlineMs must be a positive number.");
    this.deadlineMs = deadlineMs;
    this.whenUnreachable = whenUnreachable;
    this.connection = new Connection(url, apiKey);
    const timeoutMs = Math.min(deadlineMs, LONGEST_ATTEMPT_MS);
    this.batcher = new Batcher((body, project) =>
      this.connection.send("POST", "/usage/batch", { body, project }, timeoutMs),
    );
  }

  /** Makes no request. `project` labels the usage that goes through it. */
  account(id: string | number | bigint, { project }: { project?: string } = {}): Account {
    if (!(typeof id === "string" || typeof id === "bigint" || Number.isSafeInteger(id))) {
      throw new TypeError(`An account's id is a string or an integer, not ${id}.`);
    }
    return new Account(this, String(id), project);
  }

  plans(): Promise<Plans> {
    return this.request("GET", "/plans");
  }

  /** Any route, with retries under one key. */
  async request<Answer>(method: string, path: string, body?: object, options: Omit<Sending, "body"> = {}) {
    const idempotencyKey = method === "GET" ? undefined : options.idempotencyKey || randomUUID();
    const sending = { ...options, idempotencyKey, body: body && encode(body) };
    return retrying(this.deadlineMs, (timeoutMs) => this.connection.send<Answer>(method, path, sending, timeoutMs));
  }

  /** One event, in whichever batch goes next. `Account.use` is the way to call it. */
  async decide(event: object, project: string | undefined): Promise<UsageDecision> {
    const encoded = encode(event);
    return retrying(this.deadlineMs, (timeoutMs) => this.batcher.decide(encoded, project, timeoutMs));
  }
}
