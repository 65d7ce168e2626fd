import { setMaxListeners } from "node:events";
import type { Logger } from "pino";
import { eventScope } from "../../core/expressions/scopes.js";
import type { EndpointKey, QueuedDelivery } from "../../core/model/delivery.js";
import { type WebhookEvent, wholeEvent } from "../../core/model/event.js";
import type { ByteBudget } from "../../core/runtime/byte-budget.js";
import { messageOf } from "../../core/runtime/errors.js";
import { backoff, pause } from "../../core/runtime/loop.js";
import type { Tracer } from "../../core/runtime/tracer.js";
import { applyFilter, type FilterResult } from "../../endpoints/filter.js";
import type { Sender } from "../../endpoints/sender.js";
import type { EndpointTable } from "../../endpoints/table.js";
import type { FilterVerdict, Job, Reservation, SendState, Store } from "../../store/store.js";
import { Channels } from "../network/channels.js";
import type { Egress } from "../network/connect.js";
import { type AttemptInput, attempt, type Outcome, unsendable } from "../request/attempt.js";
import { inSpan } from "../request/attempt-span.js";
import type { Contents } from "../request/evaluation.js";

export interface WorkerOptions {
  readonly store: Store;
  readonly table: EndpointTable;
  readonly egress: Egress;
  readonly budget: ByteBudget;
  readonly log: Logger;
  readonly tracer?: Tracer;
  /** Told of every outcome once it is stored. */
  readonly report: (endpoint: EndpointKey, job: Job, outcome: Outcome) => void;
}

/** Memory that sending takes beyond what is already in hand: the data, and the body made from it. */
export function bytesToLoad(members: readonly QueuedDelivery[]): number {
  return members.reduce((sum, { data, size }) => sum + (data ? 0 : 2 * size), 0);
}

/** Carries one endpoint's jobs to the receiver, and their outcomes to the store. When to send is the lane's choice. */
export class DeliveryWorker {
  private readonly aborting = new AbortController();
  readonly signal = this.aborting.signal;
  /** Calls have connections of their own, since they go on when the queue passes to another replica. */
  private readonly callChannels: Channels;
  private readonly channels: Channels;
  private cutOffs = 0;

  constructor(
    readonly endpoint: EndpointKey,
    private readonly options: WorkerOptions,
  ) {
    setMaxListeners(0, this.signal);
    [this.channels, this.callChannels] = [new Channels(options.egress), new Channels(options.egress)];
  }

  /** Undefined if a shutdown or a lost lease broke the attempt off. That is not the receiver's failure, and the job stays pending. */
  async send({ id, isBatch = false, members }: Job, sender: Sender): Promise<Outcome | undefined> {
    const { signal, cutOffs } = this;
    const brokenOff = (): boolean => signal.aborted || this.cutOffs !== cutOffs;
    const [{ attempts, excusedAttempts, isCall }] = members;
    if (isCall) return unsendable(attempts + 1, "Hookferry stopped before the call ended; calls are never resumed");
    try {
      const outcome = await this.withEvents(members, (events) => {
        if (brokenOff()) throw new Error("the lease has passed");
        const input = {
          contents: { id, isBatch, events },
          sender,
          number: attempts + 1,
          earlierAttempts: attempts - excusedAttempts,
          timeoutMs: sender.timeoutMs,
          isCall: false,
          signal,
        };
        return this.attempt(input);
      });
      return brokenOff() ? undefined : outcome;
    } catch (error) {
      if (brokenOff()) return undefined;
      throw error;
    }
  }

  attempt(input: AttemptInput): ReturnType<typeof attempt> {
    const { tracer } = this.options;
    const channels = input.isCall ? this.callChannels : this.channels;
    const run = (given: AttemptInput): ReturnType<typeof attempt> =>
      channels.use(given.sender, (channel) => attempt(given, channel));
    return tracer ? inSpan(tracer, this.endpoint, input, run) : run(input);
  }

  /** Applies the filter to deliveries that were stored without it. */
  async applyFilter(deliveries: readonly QueuedDelivery[], { filter }: Sender): Promise<void> {
    const verdicts: FilterVerdict[] = [];
    for (const delivery of deliveries) {
      // What is decided is stored before any rest, so that a costly filter still makes progress.
      if (verdicts.length > 0 && filter?.restMs()) break;
      const apply = (): Promise<FilterResult> =>
        this.withEvents([delivery], async ([event]) => applyFilter(filter, eventScope(event)));
      const result = await (filter ? filter.inTurn(this.signal, apply) : apply());
      if (filter) this.options.table.noteFiltered(this.endpoint, filter, result);
      const end =
        result.kind === "match"
          ? undefined
          : ({ state: result.kind === "undecided" ? "failed" : "cancelled", reason: result.reason } as const);
      verdicts.push({ seq: delivery.seq, end });
    }
    await this.options.store.applyFilter(this.endpoint, verdicts, Date.now());
  }

  /** Keeps trying while the store is down: giving up would send the job again. */
  async settle(
    job: Job,
    outcome: Outcome,
    { health }: Sender,
    reservations?: readonly Reservation[],
    epoch?: number,
    canWait = false,
  ): Promise<SendState | undefined> {
    const { store, log, report } = this.options;
    const { attempt, verdict, holdUntil } = outcome;
    const seqs = job.members.map(({ seq }) => seq);
    const settlement = {
      endpoint: this.endpoint,
      seqs,
      attempt,
      verdict,
      holdUntil,
      health,
      reservations,
      epoch,
      canWait,
      at: Date.now(),
    };
    for (let failures = 1; !this.signal.aborted; failures++) {
      const sendState = await store.settle(settlement).catch((error: unknown) => {
        if (failures === 1)
          log.warn({ deliveryId: job.id, error: messageOf(error) }, "cannot store an attempt's result yet");
      });
      if (sendState) {
        report(this.endpoint, job, outcome);
        return sendState;
      }
      await pause(backoff(failures, 2000), this.signal);
    }
    return undefined;
  }

  abort(): void {
    this.aborting.abort();
    this.cutOff();
    this.callChannels.abortAll();
  }

  /** Breaks off the queue's requests. Results that are in hand still go to the store, which may refuse them. */
  cutOff(): void {
    this.cutOffs++;
    this.channels.abortAll();
  }

  /** Loads what data is not in hand, and holds its share of the byte budget until `use` ends. */
  private async withEvents<T>(members: Job["members"], use: (events: Contents["events"]) => Promise<T>): Promise<T> {
    const missing = members.filter(({ data }) => !data).map(({ eventSeq }) => eventSeq);
    const release =
      missing.length > 0 ? await this.options.budget.reserve(bytesToLoad(members), this.signal) : undefined;
    try {
      const loaded = release && (await this.options.store.eventData(missing));
      this.signal.throwIfAborted();
      const events = members.map(({ event, eventSeq, data = loaded?.get(eventSeq) }): WebhookEvent => {
        if (!data) throw new Error("the event is no longer stored");
        return wholeEvent(event, data);
      });
      return await use(events as [WebhookEvent]);
    } finally {
      release?.();
    }
  }
}
