import { randomUUID } from "node:crypto";
import type { Tempobill } from "./client.js";
import { Unavailable } from "./errors.js";
import type * as api from "./schema.js";
import type { Sending } from "./wire.js";

const MOST_EVENTS_TO_SETTLE = 100;

/** A string keeps every digit. */
export type Quantity = number | bigint | string;
type Keyed = { idempotency_key?: string };
type Event = api.UseOptions & { event: string; quantity: Quantity };

export interface Decision extends api.UsageDecision {
  /** Only if billing could not be reached and the work was allowed anyway: the event, to send again later. */
  unconfirmed?: Event & { account_id: string };
}

export interface Checked extends Decision {
  error: api.ErrorDetail | null;
}

/** Units that are reserved while some work runs. */
export class Hold {
  readonly events: Event[] = [];

  /** `id` is null if billing could not be reached and the work was allowed anyway. */
  constructor(
    readonly event: string,
    readonly id: string | null,
    readonly subject?: string | null,
  ) {}

  /** Notes what the work has really cost, which may be more than was held. Each call adds an event. */
  used(quantity: Quantity, event = this.event, options: api.UseOptions = {}): void {
    this.events.push({ subject: this.subject, ...options, event, quantity: exact(quantity) });
  }
}

export class Account {
  constructor(
    private readonly client: Tempobill,
    readonly id: string,
    private readonly project?: string,
  ) {}

  /** Checks the limits and counts the event, or throws `Wall`. Call it before doing the work. */
  async use(event: string, quantity: Quantity = 1, options: api.UseOptions = {}): Promise<Decision> {
    const idempotency_key = options.idempotency_key || randomUUID();
    const sent = { ...options, account_id: this.id, event, quantity: exact(quantity), idempotency_key };
    return (await this.unlessAllowedAnyway(this.client.decide(sent, this.project))) ?? allowedAnyway(sent);
  }

  /** What `use` would decide, with nothing counted. At a wall, `allowed` is false. */
  async check(event: string, quantity: Quantity = 1, options: api.UseOptions = {}): Promise<Checked> {
    const asked = { ...options, event, quantity: exact(quantity) };
    const checked = await this.unlessAllowedAnyway(this.request<Checked>("POST", "/usage/check", asked));
    return checked ?? { ...allowedAnyway({ ...asked, account_id: this.id }), error: null };
  }

  /** Reserves units, or throws `Wall`. However the work ends, what it noted with `used` is counted. */
  async hold<Result>(
    event: string,
    quantity: Quantity,
    work: (hold: Hold) => Result | Promise<Result>,
    options: api.HoldOptions = {},
  ): Promise<Result> {
    const idempotency_key = options.idempotency_key || randomUUID();
    const asked = { ...options, event, quantity: exact(quantity), idempotency_key };
    const held = await this.unlessAllowedAnyway(this.request<api.Hold>("POST", "/holds", asked));
    const hold = new Hold(event, held?.hold_id ?? null, options.subject);
    try {
      return await work(hold);
    } finally {
      await this.release(hold);
    }
  }

  /** Subscribes, upgrades or downgrades. Whatever the outcome, send the user to `checkout_url`. */
  checkout(plan: string, { idempotency_key, ...options }: api.CheckoutOptions & Keyed = {}) {
    const sending = { idempotencyKey: idempotency_key };
    return this.request<api.CheckoutOpened>("POST", "/checkout", { ...options, plan }, sending);
  }

  /** What `checkout` would do and charge. */
  preview(plan: string, options: api.CheckoutOptions = {}) {
    return this.request<api.Preview>("POST", "/checkout/preview", { ...options, plan });
  }

  buyPack(pack: string, { idempotency_key, ...options }: api.PackOptions & Keyed = {}) {
    const sending = { idempotencyKey: idempotency_key };
    return this.request<api.CheckoutOpened>("POST", "/boost/checkout", { ...options, pack_type: pack }, sending);
  }

  /** At the end of the period that is paid for. */
  cancel() {
    return this.request<api.Subscription>("POST", "/cancel");
  }

  /** Undoes a cancellation or a scheduled downgrade. */
  resume() {
    return this.request<api.Subscription>("POST", "/resume");
  }

  /** Call it when the user returns from Checkout, which can be before Stripe's webhook arrives. */
  sync() {
    return this.request<api.Subscription>("POST", "/sync");
  }

  subscription() {
    return this.request<api.Subscription>("GET", "/subscription");
  }

  usage() {
    return this.request<api.Usage>("GET", "/usage");
  }

  invoices({ limit = 20, offset = 0 } = {}) {
    return this.request<api.Invoices>("GET", "/invoices", undefined, { query: { limit, offset } });
  }

  /** A link to the hosted billing page. */
  page(options: api.PageOptions = {}) {
    return this.request<api.PageLink>("POST", "/page", options);
  }

  /** A link to Stripe's portal, for cards and receipts. */
  portal(options: api.PortalOptions = {}) {
    return this.request<api.PortalOpened>("POST", "/portal", options);
  }

  /** Any route, about this account. */
  request<Answer>(method: string, path: string, body?: object, options: Omit<Sending, "body" | "project"> = {}) {
    const query = { ...options.query, workspace_id: this.id };
    return this.client.request<Answer>(method, path, body, { ...options, query, project: this.project });
  }

  private async release({ id, events }: Hold): Promise<void> {
    if (id !== null) await this.settleOrFree(id, events);
    const rest = id === null ? events : events.slice(MOST_EVENTS_TO_SETTLE);
    await Promise.all(
      rest.map(({ event, quantity, ...more }) => this.use(event, quantity, { ...more, enforce: false })),
    );
  }

  private async settleOrFree(id: string, events: Event[]): Promise<void> {
    try {
      if (events.length > 0)
        await this.request("POST", `/holds/${id}/settle`, { events: events.slice(0, MOST_EVENTS_TO_SETTLE) });
      else await this.request("DELETE", `/holds/${id}`);
    } catch (error) {
      if (!(error instanceof Unavailable)) throw error;
      // A hold that was not freed lapses by itself, but usage that was not recorded is lost.
      if (events.length > 0 && this.client.whenUnreachable === "refuse") {
        throw new Unavailable(error.code, error.message, { hold_id: id, events }, error.requestId);
      }
      console.warn("Billing could not be reached to release %s of %j: %o.", id, this.id, events);
    }
  }

  private async unlessAllowedAnyway<Answer>(answer: Promise<Answer>): Promise<Answer | undefined> {
    try {
      return await answer;
    } catch (error) {
      if (error instanceof Unavailable && this.client.whenUnreachable === "allow") return undefined;
      throw error;
    }
  }
}

/** The API takes nine decimals, and `0.1 + 0.2` has seventeen. */
function exact(quantity: Quantity): Quantity {
  return typeof quantity === "number" ? Number(quantity.toFixed(9)) : quantity;
}

function allowedAnyway(unconfirmed: NonNullable<Decision["unconfirmed"]>): Decision {
  console.warn("Billing could not be reached, so %j was allowed for %j.", unconfirmed.event, unconfirmed.account_id);
  const nothingDrawn = { units: 0, from_allowance: 0, from_packs: 0, overage: 0 };
  const unknown = { event_id: null, meter: null, used: null, limit: null, remaining: null, resets_at: null };
  return { allowed: true, ...nothingDrawn, ...unknown, unconfirmed };
}
