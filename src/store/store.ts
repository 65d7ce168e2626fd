import type { Activity, HealthPolicy } from "../core/model/activity.js";
import type { Declaration, Declaring, HandledName } from "../core/model/declaration.js";
import type { Attempt, DeliveryState, EndpointKey, QueuedDelivery, Ticket, Verdict } from "../core/model/delivery.js";
import type { WebhookEvent } from "../core/model/event.js";
import type { FilterHealth } from "../core/model/filter-health.js";
import type { Flow } from "../core/model/flow.js";
import type { SourceCounts } from "../core/model/source-counts.js";
import type { Target } from "../core/model/subscription.js";
import type { BackfillProgress, History } from "./log/history.js";
import type { Maintenance } from "./maintenance/maintenance.js";
import type { Records } from "./rows/records.js";
import type { SeriesStep } from "./rows/series.js";
import type { Watches } from "./rows/watches.js";

/** The store cannot do what was asked right now. The caller may try again. */
export class StoreUnavailable extends Error {}

export interface Submission {
  readonly event: WebhookEvent;
  readonly targets: readonly Target[];
}

export interface Receipt {
  readonly id: string;
  readonly duplicate: boolean;
  /** This and `state` leave out cluster endpoints, of which a publisher may learn nothing. */
  readonly deliveries: number;
  /** Of a duplicate: how the first copy's deliveries stand, taken together. */
  readonly state?: Exclude<DeliveryState, "cancelled">;
  /** The deliveries just made, so that they can be sent without being read back. */
  readonly queued: readonly { readonly endpoint: EndpointKey; readonly delivery: Ticket }[];
}

/** What goes out in one request. */
export interface Job {
  /** The delivery's id, or the batch's. */
  readonly id: string;
  readonly isBatch?: boolean;
  readonly members: readonly [QueuedDelivery, ...QueuedDelivery[]];
}

export interface ClaimRequest {
  readonly endpoint: EndpointKey;
  readonly now: number;
  readonly flow: Flow;
  /** 0 fetches only the send state. */
  readonly limit: number;
  /** Deliveries that the caller already holds. */
  readonly held: readonly number[];
  /** In a shared store: the epoch of the caller's lease. If that has passed, nothing is claimed. */
  readonly epoch?: number;
}

export interface Claim {
  readonly jobs: readonly Job[];
  /** Whether more may be due now. */
  readonly more: boolean;
  readonly nextDueAt: number | undefined;
  /** Deliveries that need the endpoint's filter applied before anything else can be claimed. */
  readonly unscreened: readonly QueuedDelivery[];
  readonly sendState: SendState | undefined;
}

/** The part of an endpoint's record that decides whether more may be sent. */
export type SendState = Pick<EndpointRecord, "version" | "epoch"> &
  Pick<Activity, "disabled" | "holdUntil" | "probeAt">;

/** A filter's verdict on a stored delivery: it goes on, or it ends. */
export interface FilterVerdict {
  readonly seq: number;
  readonly end?: { readonly state: "cancelled" | "failed"; readonly reason: string };
}

/** Asks for places under a limit that has to hold across restarts and replicas. */
export interface ReservationRequest {
  readonly scope: string;
  readonly limit: number;
  readonly count: number;
  readonly expiresAt: number;
}

export interface Reservation {
  readonly id: string;
  readonly scope: string;
  readonly expiresAt: number;
}

export interface Grant {
  readonly reservations: readonly Reservation[];
  /** If fewer were granted than asked for: when the first reservation that is out expires. */
  readonly nextAt?: number;
}

export interface CallStart {
  readonly endpoint: EndpointKey;
  readonly event: WebhookEvent;
  /** All are taken, or none. */
  readonly reservations: readonly ReservationRequest[];
  readonly now: number;
  /** A call that is still pending then was cut off. */
  readonly overdueAt: number;
}

export type CallAdmission =
  | { readonly kind: "admitted"; readonly delivery: Ticket; readonly reservations: readonly Reservation[] }
  | { readonly kind: "limited"; readonly scope: string; readonly nextAt: number }
  | { readonly kind: "duplicate" };

/** What became of one job. Applying it a second time changes nothing. */
export interface Settlement {
  readonly endpoint: EndpointKey;
  readonly seqs: readonly number[];
  readonly attempt: Attempt;
  readonly verdict: Verdict;
  readonly health: HealthPolicy;
  /** Of the lease that the job was claimed under. If that has passed, nothing is stored. */
  readonly epoch?: number;
  readonly holdUntil?: number;
  /** Nothing is held up until this is stored, so it may wait some milliseconds for a commit to share. */
  readonly canWait?: boolean;
  /** Permits that the attempt held, with their final expiry. */
  readonly reservations?: readonly Reservation[];
  readonly at: number;
}

export interface EndpointRecord {
  readonly key: EndpointKey;
  /** Grows with every change to the record. */
  readonly version: number;
  /** The number of the latest lease on it. */
  readonly epoch: number;
  /** Deliveries by state, pruned ones included. */
  readonly counts: Readonly<Record<DeliveryState, number>>;
  readonly activity: Activity;
  /** The latest tokens of each request, newest first. */
  readonly handled: Readonly<Partial<Record<HandledName, readonly string[]>>>;
  /** When it came to want the events that it wants now. */
  readonly subscribedAt: number | undefined;
  readonly filter?: FilterHealth;
  readonly backfilling?: BackfillProgress;
  /** Absent once a deleted endpoint's grace has ended. */
  readonly declaration: Declaration | undefined;
  readonly deletedAt: number | undefined;
}

/** What a long list of endpoints is sorted by. The flags are 0 or 1. */
export interface EndpointSummary
  extends Readonly<Record<"pending" | "delivered" | "failed" | "disabled" | "failing", number>> {
  readonly key: EndpointKey;
}

export interface EndpointVersion {
  readonly key: EndpointKey;
  readonly version: number;
  /** The replica that sends to it, and the number of that lease. */
  readonly owner: number | null;
  readonly epoch: number;
}

/** Gives an endpoint to `owner`, or to nobody: if its lease is still at `epoch`, or without one, if it is free. */
export interface LeaseChange {
  readonly key: EndpointKey;
  readonly owner: number | null;
  readonly epoch?: number;
}

/** A write resolves only once it is on disk. Arguments and results are plain data. */
export interface Store extends History, Maintenance, Records, Watches {
  /** Stores the events and their deliveries, all or nothing. */
  accept(submissions: readonly Submission[], now: number): Promise<Receipt[]>;
  /** One endpoint's due work. Claiming marks nothing as sent, so a crash can repeat a delivery but not lose one. */
  claim(request: ClaimRequest): Promise<Claim>;
  /** Resolves to the new epoch, or to undefined if someone else came first. */
  changeLease(change: LeaseChange): Promise<number | undefined>;
  eventData(eventSeqs: readonly number[]): Promise<Map<number, Buffer>>;
  applyFilter(key: EndpointKey, verdicts: readonly FilterVerdict[], now: number): Promise<void>;
  reserve(key: EndpointKey, request: ReservationRequest, now: number): Promise<Grant>;
  /** Gives these reservations the expiry that they carry. */
  updateReservations(key: EndpointKey, reservations: readonly Reservation[]): Promise<void>;
  /** Stores a call's event and its one delivery, if the limits allow. */
  beginCall(start: CallStart): Promise<CallAdmission>;
  settle(settlement: Settlement): Promise<SendState>;

  /** Records that these endpoints exist, ending any deletion grace. */
  declare(declarations: ReadonlyMap<EndpointKey, Declaring>): Promise<EndpointRecord[]>;
  /** Records a request as handled. A resume, or a test's event, takes effect in the same commit, and only if the token is new. */
  markHandled(key: EndpointKey, request: HandledName, token: string, test?: Submission): Promise<void>;
  /** Enables a disabled endpoint. */
  resume(key: EndpointKey): Promise<void>;
  /** Starts the deletion grace of those that are not in it yet. */
  markDeleted(keys: readonly EndpointKey[], now: number): Promise<EndpointRecord[]>;
  /** One bounded step of cancelling a deleted endpoint's backlog. Resolves to true when nothing is left. */
  retire(key: EndpointKey, now: number): Promise<boolean>;
  endpoints(keys: readonly EndpointKey[]): Promise<EndpointRecord[]>;
  summaries(namespace: string): Promise<EndpointSummary[]>;
  versions(which: "all" | "backlogged"): Promise<EndpointVersion[]>;
  /** A value that differs whenever `versions("all")` does, at a fraction of the cost. */
  revision(): Promise<string>;

  addFilterHealth(news: ReadonlyMap<EndpointKey, FilterHealth>): Promise<void>;
  /** By source, as `namespace/name`. */
  addSourceCounts(news: ReadonlyMap<string, SourceCounts>): Promise<void>;
  /** Moves each series on to this id, and resolves to the ids to store their events under. */
  followSeries(steps: readonly SeriesStep[], now: number): Promise<string[]>;
  sourceCounts(): Promise<Map<string, SourceCounts>>;

  close(): Promise<void>;
}
