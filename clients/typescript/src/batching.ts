import { errorFrom, unreachable } from "./errors.js";
import type { BatchResults, UsageDecision } from "./schema.js";

const LANES = 4;
const MOST_EVENTS = 1000;
/** Half of what the server takes, so that one huge event is refused alone. */
const MOST_BYTES = 512 * 1024;

interface Waiting {
  event: string;
  project: string | undefined;
  resolve(decision: UsageDecision): void;
  reject(error: unknown): void;
}

/** Sends an event at once if a lane is free. Those that gather while none is go together in the next request. */
export class Batcher {
  private readonly queue = new Set<Waiting>();
  private freeLanes = LANES;

  constructor(private readonly send: (body: string, project: string | undefined) => Promise<BatchResults>) {}

  decide(event: string, project: string | undefined, timeoutMs: number): Promise<UsageDecision> {
    let timer: NodeJS.Timeout;
    return new Promise<UsageDecision>((resolve, reject) => {
      const waiting = { event, project, resolve, reject };
      timer = setTimeout(() => {
        this.queue.delete(waiting);
        reject(unreachable("TimeoutError"));
      }, timeoutMs);
      this.queue.add(waiting);
      if (this.freeLanes > 0) void this.drain();
    }).finally(() => clearTimeout(timer));
  }

  private async drain(): Promise<void> {
    this.freeLanes--;
    // Lets the calls of this turn of the event loop gather.
    await new Promise(setImmediate);
    while (this.queue.size > 0) await this.sendBatch(this.take());
    this.freeLanes++;
  }

  /** Of one project, since that is a header. */
  private take(): Waiting[] {
    const batch: Waiting[] = [];
    let size = 0;
    for (const waiting of this.queue) {
      if (batch[0] && batch[0].project !== waiting.project) continue;
      size += Buffer.byteLength(waiting.event);
      if (batch.length === MOST_EVENTS || (batch[0] && size > MOST_BYTES)) break;
      batch.push(waiting);
      this.queue.delete(waiting);
    }
    return batch;
  }

  private async sendBatch(batch: Waiting[]): Promise<void> {
    try {
      const answer = await this.send(`{"events":[${batch.map(({ event }) => event)}]}`, batch[0]?.project);
      for (const [index, result] of answer.results.entries()) {
        if ("error" in result) batch[index]?.reject(errorFrom(result.error, answer.request_id));
        else batch[index]?.resolve(result);
      }
    } catch (error) {
      for (const waiting of batch) waiting.reject(error);
    }
  }
}
