import { setTimeout as sleep } from "node:timers/promises";
import { errorFrom, TempobillError, Unavailable, unreachable } from "./errors.js";

/** The server gives up on a request after 9.5 seconds. */
export const LONGEST_ATTEMPT_MS = 10_000;

export interface Sending {
  body?: string;
  query?: Record<string, string | number | boolean>;
  idempotencyKey?: string;
  project?: string;
}

export function setting(given: string | undefined, variable: string): string {
  const value = (given || process.env[variable] || "").trim();
  if (!value) throw new Error(`Set ${variable}, or pass its value to the client.`);
  return value;
}

/** Unlike `JSON.stringify`, it does not turn NaN into null. */
export function encode(body: object): string {
  return JSON.stringify(body, (name, value) => {
    if (typeof value === "number" && !Number.isFinite(value)) throw new TypeError(`${name} is ${value}.`);
    return typeof value === "bigint" ? value.toString() : value;
  });
}

export class Connection {
  // Private to the language, so that logging a client does not print its key.
  readonly #url?: string;
  readonly #apiKey?: string;

  constructor(url?: string, apiKey?: string) {
    this.#url = url;
    this.#apiKey = apiKey;
  }

  /** One attempt. */
  async send<Answer>(method: string, path: string, sending: Sending, timeoutMs: number): Promise<Answer> {
    const [url, headers] = [this.address(path, sending.query), this.headers(sending)];
    const signal = AbortSignal.timeout(Math.ceil(timeoutMs));
    const request = new Request(url, { method, headers, body: sending.body, redirect: "manual" });
    let response: Response;
    let text: string;
    try {
      response = await fetch(request, { signal });
      text = await response.text();
    } catch (error) {
      throw unreachable((error as { cause?: { code?: string } }).cause?.code ?? (error as Error).name);
    }
    return answerIn(response, text);
  }

  private address(path: string, query: Sending["query"] = {}): URL {
    const base = setting(this.#url, "BILLING_URL").replace(/(\/api\/v1\/billing)?\/*$/, "");
    if (!/^https?:\/\//.test(base)) throw new Error("Tempobill's URL must start with http:// or https://.");
    const url = new URL(`${base}/api/v1/billing${path}`);
    for (const [name, value] of Object.entries(query)) url.searchParams.set(name, String(value));
    return url;
  }

  private headers({ idempotencyKey, project }: Sending): Record<string, string> {
    // `fetch` writes a header as Latin-1, and the server reads it as UTF-8.
    const asUtf8 = (text: string) => Buffer.from(text).toString("latin1");
    return {
      Authorization: `Bearer ${setting(this.#apiKey, "BILLING_KEY")}`,
      "Content-Type": "application/json",
      "Tempobill-Dialect": "native",
      ...(idempotencyKey ? { "Idempotency-Key": asUtf8(idempotencyKey) } : {}),
      ...(project ? { "X-Project-Id": asUtf8(project) } : {}),
    };
  }
}

function answerIn<Answer>({ ok, status }: Response, text: string): Answer {
  const answer = parsed(text);
  if (answer?.request_id && ok) return answer;
  if (answer?.request_id && answer.error) throw errorFrom(answer.error, answer.request_id);
  // A proxy in front of Tempobill has answered for it.
  const isOutage = status >= 500 || status === 408 || status === 429;
  throw new (isOutage ? Unavailable : TempobillError)("unreachable", `The answer, HTTP ${status}, is not Tempobill's.`);
}

function parsed(text: string) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

export async function retrying<Answer>(deadlineMs: number, attempt: (timeoutMs: number) => Promise<Answer>) {
  const endsAt = performance.now() + deadlineMs;
  for (let backoff = 100; ; backoff = Math.min(2 * backoff, 2000)) {
    try {
      return await attempt(Math.max(1, Math.min(LONGEST_ATTEMPT_MS, endsAt - performance.now())));
    } catch (error) {
      if (!(error instanceof TempobillError && (error instanceof Unavailable || error.code === "rate_limited"))) {
        throw error;
      }
      const pause = 1000 * (error.retryAfterSeconds ?? 0) + (backoff * (1 + Math.random())) / 2;
      if (performance.now() + pause >= endsAt) throw error;
      await sleep(pause);
    }
  }
}
