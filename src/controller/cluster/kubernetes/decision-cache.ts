import type { Access, Decision, Identity } from "../cluster.js";

const ALLOWED_MS = 30_000;
const REFUSED_MS = 2000;
/** How long a yes still counts while the API server cannot be asked. Publishing should outlast a control plane upgrade. */
const OUTAGE_MS = 60 * 60_000;
/** How long a known caller waits for a slow API server before its last answer is used. */
const PATIENCE_MS = 1000;
const MAX_ENTRIES = 10_000;
/** A flood of made-up tokens must not become a flood of reviews. */
const MAX_NEW_REVIEWS = 256;

interface Entry {
  readonly decision: Decision;
  freshUntil: number;
  readonly usableUntil: number;
}

const BUSY: Decision = { kind: "unavailable", message: "too many tokens are being checked at once" };

/** Remembers the API server's answers for a short while, and never past a token's own expiry. */
export class DecisionCache {
  private readonly entries = new Map<string, Entry>();
  private readonly asking = new Map<string, Promise<Decision>>();

  /** `ask` resolves to "unavailable" if the API server cannot be asked. */
  constructor(
    private readonly ask: (caller: string | Identity, access: Access) => Promise<Decision>,
    private readonly now: () => number = Date.now,
  ) {}

  async decide(caller: string | Identity, access: Access): Promise<Decision> {
    // A token has no space in it, so none can pass for an identity. A name may have anything in it.
    const who = typeof caller === "string" ? caller : ` ${JSON.stringify(caller)}`;
    const name = access.name === undefined ? "" : JSON.stringify(access.name);
    const key = `${access.namespace} ${access.verb} ${access.resource} ${access.subresource}${name} ${who}`;
    const entry = this.entries.get(key);
    if (entry && this.now() < entry.freshUntil) return entry.decision;
    const known = entry && this.now() < entry.usableUntil ? entry : undefined;
    if (!known && !this.asking.has(key) && this.asking.size >= MAX_NEW_REVIEWS) return BUSY;
    const answer = this.asking.get(key) ?? this.refresh(key, caller, access);
    if (!known) return answer;

    const decision = await Promise.race([
      answer,
      new Promise<undefined>((resolve) => setTimeout(resolve, PATIENCE_MS, undefined).unref()),
    ]);
    if (decision && decision.kind !== "unavailable") return decision;
    known.freshUntil = Math.min(known.usableUntil, this.now() + ALLOWED_MS);
    return known.decision;
  }

  private refresh(key: string, caller: string | Identity, access: Access): Promise<Decision> {
    const answer = this.ask(caller, access).then((decision) => {
      this.asking.delete(key);
      if (decision.kind !== "unavailable")
        this.remember(key, decision, expiryOf(typeof caller === "string" ? caller : ""));
      return decision;
    });
    this.asking.set(key, answer);
    return answer;
  }

  private remember(key: string, decision: Decision, expiry: number): void {
    const [freshMs, usableMs] = decision.kind === "allowed" ? [ALLOWED_MS, OUTAGE_MS] : [REFUSED_MS, 0];
    const until = (ms: number): number => Math.min(expiry, this.now() + ms);
    this.entries.delete(key);
    if (this.entries.size >= MAX_ENTRIES) {
      // Refusals go first, so that made-up tokens cannot push real ones out.
      for (const [old, entry] of this.entries) if (entry.usableUntil <= this.now()) this.entries.delete(old);
      for (const old of [...this.entries.keys()].slice(0, -MAX_ENTRIES * 0.9)) this.entries.delete(old);
    }
    this.entries.set(key, { decision, freshUntil: until(freshMs), usableUntil: until(usableMs) });
  }
}

/** The claim is unverified here, which is safe because it can only shorten an entry's life. */
function expiryOf(token: string): number {
  try {
    const { exp } = JSON.parse(Buffer.from(token.split(".")[1] ?? "", "base64url").toString()) as { exp?: unknown };
    return typeof exp === "number" ? exp * 1000 : Number.POSITIVE_INFINITY;
  } catch {
    return Number.POSITIVE_INFINITY;
  }
}
