import type { DeliveryState, EndpointKey } from "../../core/model/delivery.js";
import type { Digest, Mailbox, Notice } from "../../core/model/notice.js";
import type { Position } from "../log/history.js";
import type { Holder } from "./shares.js";

export interface Usage {
  readonly usedBytes: number;
  /** Absent if there is none. */
  readonly limitBytes?: number;
  /** Of what is used. It counts as 0 while the store is nearly empty, or has no limit. */
  readonly pendingBytes: number;
  readonly overShare: readonly OverShare[];
}

/** One whose new events are refused. */
export interface OverShare extends Holder {
  /** Those with a backlog, the largest first. */
  readonly endpoints: readonly EndpointKey[];
}

/** One endpoint's deliveries in one state, some of which are older than `before`. */
export interface Expiring {
  readonly key: EndpointKey;
  readonly state: DeliveryState;
  readonly before: number;
}

export interface Backlog {
  readonly key: EndpointKey;
  readonly pending: number;
  readonly oldestAt: number | null;
  readonly disabled: number;
}

export interface StoredNotice extends Notice {
  readonly seq: number;
  readonly id: string;
  readonly endpoint: EndpointKey;
  readonly eventId?: string;
}

export interface WaitingMail extends Mailbox {
  readonly key: EndpointKey;
  readonly digest: Digest;
  readonly emails: readonly string[];
  readonly customer?: string;
  /** Set if the mail goes to a customer, and not to whoever runs the endpoint. */
  readonly brand?: string;
}

/** What the background jobs need of the store. Each write is one bounded step. */
export interface Maintenance {
  /** Also brings up to date what `accept` knows of how full the store is. */
  usage(): Promise<Usage>;
  /** The endpoints that have pending deliveries, or are disabled. */
  backlogs(): Promise<Backlog[]>;
  expiring(defaultRetentionMs: number, now: number): Promise<Expiring[]>;
  /** `kept` counts those that were created before the limit, but finished after it. */
  expire(
    stream: Expiring,
    after: Position | undefined,
    now: number,
  ): Promise<{ readonly kept: number; readonly next?: Position }>;
  /** Events without deliveries, and reservations. Resolves to whether more is waiting. */
  sweep(defaultRetentionMs: number, now: number): Promise<boolean>;
  /** Removes some of the largest holder's oldest history, whatever its retention. Resolves to false if there is none that should go. */
  pruneOldest(): Promise<boolean>;

  /** How many deliveries of an earlier release have yet to be put down to their endpoints, and one step of doing that. */
  unweighed(): Promise<number>;
  weigh(): Promise<number>;

  notices(limit: number): Promise<StoredNotice[]>;
  dropNotices(seqs: readonly number[]): Promise<void>;
  /** Empty unless some of it is due. */
  waitingMail(now: number): Promise<WaitingMail[]>;
  mailSent(key: EndpointKey, digest: Digest, now: number): Promise<void>;
}
