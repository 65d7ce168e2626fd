import { createHash } from "node:crypto";
import type { IncomingHttpHeaders } from "node:http";
import type { Scope } from "../../../core/expressions/expression.js";

export interface Inbound {
  readonly method: string;
  /** As it was sent, without the question mark. */
  readonly query: string;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
  readonly pathToken: string | undefined;
}

export interface Refused {
  /** For status, not for the sender. */
  readonly refusal: string;
  /** The request has no credentials of this scheme at all. */
  readonly missing?: boolean;
}

export interface Proven {
  readonly refusal?: undefined;
  /** What the scheme knows the message by, if anything. */
  readonly id?: string;
  readonly signature?: string;
  /** The one that held, of the two that there are during a rotation. */
  readonly key?: string;
}

export type Proof = Refused | Proven;

/** `glance` is there if the source has an expression that reads requests before they are verified. */
export type Verifier = (request: Inbound, now: number, glance?: Scope) => Proof;

export function header({ headers }: Pick<Inbound, "headers">, name: string): string | undefined {
  return headers[name.toLowerCase()]?.toString() || undefined;
}

export function digest(data: string | Buffer): string {
  return createHash("sha256").update(data).digest("hex");
}
