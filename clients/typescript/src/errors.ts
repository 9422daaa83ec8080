import type { ErrorCode, ErrorDetail } from "./schema.js";

/** Branch on `code`, and show `message`. The code `unreachable` is the client's own. */
export class TempobillError extends Error {
  override name = this.constructor.name;

  constructor(
    readonly code: ErrorCode | "unreachable",
    message: string,
    readonly details: Record<string, unknown> = {},
    readonly requestId?: string,
  ) {
    super(message);
  }

  get retryAfterSeconds(): number | undefined {
    const seconds = this.details.retry_after_seconds;
    return typeof seconds === "number" ? seconds : undefined;
  }
}

/** The account is at a limit or its spend cap, and nothing was counted. It may be weeks until that lifts. */
export class Wall extends TempobillError {}

/** There was no answer by the deadline. The call may have taken effect, so repeat it only with the same key. */
export class Unavailable extends TempobillError {}

/** The webhook is not from Tempobill, was changed on its way, or is more than five minutes old. */
export class BadSignature extends Error {
  override name = "BadSignature";
}

const KINDS: Partial<Record<ErrorCode, typeof TempobillError>> = {
  limit_exceeded: Wall,
  spend_cap_reached: Wall,
  dependency_timeout: Unavailable,
  overloaded: Unavailable,
};

export function errorFrom({ code, message, details }: ErrorDetail, requestId: string): TempobillError {
  return new (KINDS[code] ?? TempobillError)(code, message, details, requestId);
}

export function unreachable(cause: string): Unavailable {
  return new Unavailable("unreachable", `Tempobill did not answer: ${cause}.`);
}
