import type { EndpointKey } from "../core/model/delivery.js";

export interface PeerListener {
  /** This replica has lost touch for so long that others may take its work. It must break off its requests. */
  onCutOff(): void;
  /** It is back in touch, or a replica has come or gone. */
  onChange(): void;
  /** Another process may have left work, and cannot say for which endpoints. */
  onNudge(): void;
  /** Another replica has left work for these endpoints. Hints can be lost, and polling makes up for that. */
  onHint(keys: readonly EndpointKey[]): void;
}

/** The replicas that share a store. */
export interface Peers {
  readonly self: number;
  /** False unless it is certain that the others count this replica as alive. */
  readonly present: boolean;
  /** Whether there is another that takes events. */
  readonly accompanied: boolean;
  /** Those that take on work, in order. */
  readonly willing: readonly number[];
  /** True once that replica has been missing for long enough to have broken off its requests. */
  isGone(id: number): boolean;
  /** Says whether this replica takes on work. */
  volunteer(willing: boolean): void;
  hint(key: EndpointKey): void;
  listen(listener: PeerListener): void;
  close(): Promise<void>;
}
