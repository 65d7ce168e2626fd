import type { Attempt, DeliveryState, EndpointKey } from "../../core/model/delivery.js";
import type { EventHead, WebhookEvent } from "../../core/model/event.js";

/** A delivery's place in the log. */
export interface Position {
  readonly createdAt: number;
  readonly seq: number;
}

export interface DeliveryFilter {
  readonly state?: DeliveryState;
  /** Patterns, as in `eventTypes`. */
  readonly types?: readonly string[];
  readonly customer?: string;
  /** By the time of creation: from `since`, and before `until`. */
  readonly since?: number;
  readonly until?: number;
}

export interface LogQuery extends DeliveryFilter {
  /** "" is the cluster endpoints. Nothing outside it is ever found. */
  readonly namespace: string;
  readonly endpoints?: readonly string[];
  /** The id of a delivery, a batch or an event, or a subject. */
  readonly search?: string;
  /** Default: newest first. */
  readonly order?: "ASC" | "DESC";
  readonly after?: Position;
  readonly limit: number;
}

export interface LoggedDelivery extends Position {
  readonly id: string;
  readonly endpoint: EndpointKey;
  readonly state: DeliveryState;
  readonly event: EventHead;
  readonly eventSeq: number;
  readonly attempts: number;
  /** How many of them came before its last replay, or did not use up a retry. */
  readonly excusedAttempts: number;
  readonly size: number;
  readonly error?: string;
  /** Absent while it waits for another delivery, or in a batch that another leads. */
  readonly dueAt?: number;
  readonly finishedAt?: number;
  readonly batchId?: string;
  readonly isCall: boolean;
}

export interface DeliveryDetail extends LoggedDelivery {
  /** The latest, oldest first. */
  readonly attemptLog: readonly Attempt[];
  /** Enough of the event's data to show the start of a request. */
  readonly dataStart: Buffer;
}

export interface ListedEvent extends EventHead {
  readonly seq: number;
  readonly acceptedAt: number;
  readonly size: number;
  /** To endpoints of its namespace, pruned ones included. */
  readonly deliveryCount: number;
}

export interface EventQuery extends Omit<DeliveryFilter, "state"> {
  readonly namespace: string;
  readonly source?: string;
  readonly subject?: string;
  readonly unmatched?: boolean;
  /** Default: newest first. */
  readonly order?: "ASC" | "DESC";
  readonly after?: Position;
  readonly limit: number;
}

/** It can be short, or empty, and still have a `next`. */
export interface EventPage {
  readonly items: readonly ListedEvent[];
  readonly next?: Position;
}

export interface LoggedEvent extends ListedEvent {
  /** Absent if it has been pruned or erased, or is larger than was asked for. */
  readonly data?: Buffer;
  readonly isPruned: boolean;
  /** Those that are still in the log. */
  readonly deliveries: readonly LoggedDelivery[];
}

export type Repair = "replay" | "cancel";

export interface RepairRange extends DeliveryFilter {
  /** When the whole repair began. What has finished since is left alone. */
  readonly startedAt: number;
  readonly after?: Position;
  readonly limit: number;
  /** Counts, and changes nothing. */
  readonly dryRun?: boolean;
}

export interface RepairStep {
  readonly count: number;
  /** Where to go on. Absent when nothing is left. */
  readonly next?: Position;
}

export interface MissedQuery extends Omit<DeliveryFilter, "state"> {
  readonly until: number;
  /** The endpoint's own patterns. */
  readonly eventTypes: readonly string[];
  readonly leftOut?: boolean;
  /** Without it, each event's data comes empty. */
  readonly withData: boolean;
  readonly after?: Position;
}

/** Events of an endpoint's types that it was never given. */
export interface Missed {
  readonly events: readonly (ListedEvent & WebhookEvent)[];
  /** Passed over, because a source's filter failed on them. */
  readonly leftOut: number;
  /** Passed over, because a release that kept no record of it has pruned some of their deliveries. */
  readonly untraced: number;
  readonly next?: Position;
}

/** Of the backfill that an annotation asked for. */
export interface BackfillProgress {
  readonly token: string;
  readonly startedAt: number;
  readonly count: number;
  readonly after?: Position;
}

export type Erasure = { readonly namespace: string; readonly customer?: string } & (
  | { readonly id: string; readonly source: string }
  | { readonly subject: string }
  | { readonly customer: string; readonly after?: Position }
);

export interface ErasureStep {
  /** Set if there may be more. */
  readonly next?: Position;
  readonly count: number;
  readonly cancelled: number;
  /** Whose queues have changed. */
  readonly endpoints: readonly EndpointKey[];
}

/** The delivery log, and what can be done about it. */
export interface History {
  /** Newest first. */
  deliveries(query: LogQuery): Promise<LoggedDelivery[]>;
  /** By its own id or its batch's. */
  delivery(namespace: string, id: string): Promise<DeliveryDetail | undefined>;
  /** Newest first. */
  events(query: EventQuery): Promise<EventPage>;
  /** The latest attempts of each of these deliveries, oldest first and without request bodies. */
  attempts(deliverySeqs: readonly number[]): Promise<Map<number, Attempt[]>>;
  /** Of the deliveries that are still in the log. */
  countDeliveries(key: EndpointKey, filter: DeliveryFilter): Promise<Record<DeliveryState, number>>;
  /** Removes the kept answer of one attempt. */
  eraseAnswer(deliverySeq: number, attemptId: string): Promise<void>;
  /** Makes what waits for a retry due now: one delivery, or without `seq` all of the endpoint's. */
  hurry(key: EndpointKey, now: number, seq?: number): Promise<void>;
  /** Some hundreds of the types that a namespace's kept events have. */
  eventTypes(namespace: string): Promise<string[]>;
  /** One bounded step, oldest first. */
  missed(key: EndpointKey, query: MissedQuery): Promise<Missed>;
  /** Resolves to how many deliveries it made, or to undefined if the endpoint is at `--max-backlog`. */
  backfill(
    key: EndpointKey,
    eventSeqs: readonly number[],
    now: number,
    progress?: BackfillProgress,
  ): Promise<number | undefined>;
  /** One bounded step. An erasure is done when a step has no `next`. */
  erase(which: Erasure, now: number): Promise<ErasureStep>;
  erasable(which: Erasure): Promise<number>;
  /** The sources and customers that have an event with this id. */
  eventSources(namespace: string, id: string, customer?: string): Promise<{ source: string; customer: string }[]>;
  event(
    namespace: string,
    id: string,
    source: string,
    maxDataBytes: number,
    customer?: string,
  ): Promise<LoggedEvent | undefined>;
  /** Resolves to how many deliveries change: none if it is in the wrong state, and several if it is in a batch. */
  repairOne(repair: Repair, key: EndpointKey, seq: number, now: number, dryRun?: boolean): Promise<number>;
  /** One bounded step, oldest first. */
  repairMany(repair: Repair, key: EndpointKey, range: RepairRange, now: number): Promise<RepairStep>;
  /** One step of what a replay annotation asks for. Progress is in the same commit, so no crash can repeat any of it. */
  replayFor(
    key: EndpointKey,
    token: string,
    since: number | undefined,
    now: number,
  ): Promise<{ readonly total: number; readonly done: boolean }>;
}
