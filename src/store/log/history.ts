import type { Attempt, DeliveryState, EndpointKey } from "../../core/model/delivery.js";
import type { EventHead } from "../../core/model/event.js";

/** A delivery's place in the log. */
export interface Position {
  readonly createdAt: number;
  readonly seq: number;
}

export interface DeliveryFilter {
  readonly state?: DeliveryState;
  readonly type?: string;
  /** By the time of creation: from `since`, and before `until`. */
  readonly since?: number;
  readonly until?: number;
}

export interface LogQuery extends DeliveryFilter {
  /** "" is the cluster endpoints. Nothing outside it is ever found. */
  readonly namespace: string;
  readonly endpoint?: string;
  /** The id of a delivery, a batch or an event, or a subject. */
  readonly search?: string;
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

export interface LoggedEvent extends EventHead {
  readonly acceptedAt: number;
  readonly size: number;
  /** Absent if it has been pruned, or is larger than was asked for. */
  readonly data?: Buffer;
  readonly isPruned: boolean;
  /** To endpoints of its namespace: how many there were, and those that are still in the log. */
  readonly deliveryCount: number;
  readonly deliveries: readonly LoggedDelivery[];
}

export type Repair = "replay" | "cancel";

export interface RepairRange extends DeliveryFilter {
  /** When the whole repair began. What has finished since is left alone. */
  readonly startedAt: number;
  readonly after?: Position;
  readonly limit: number;
}

export interface RepairStep {
  readonly count: number;
  /** Where to go on. Absent when nothing is left. */
  readonly next?: Position;
}

/** The delivery log, and what can be done about it. */
export interface History {
  /** Newest first. */
  deliveries(query: LogQuery): Promise<LoggedDelivery[]>;
  /** By its own id or its batch's. */
  delivery(namespace: string, id: string): Promise<DeliveryDetail | undefined>;
  /** The sources that have an event with this id. */
  eventSources(namespace: string, id: string): Promise<string[]>;
  event(namespace: string, id: string, source: string, maxDataBytes: number): Promise<LoggedEvent | undefined>;
  /** Resolves to how many deliveries changed: none if it is in the wrong state, and several if it is in a batch. */
  repairOne(repair: Repair, key: EndpointKey, seq: number, now: number): Promise<number>;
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
