import { createHash } from "node:crypto";
import type { Logger } from "pino";
import { durationMs } from "../../core/formats/duration.js";
import { plural } from "../../core/formats/text.js";
import { readTimeArgument } from "../../core/formats/time-argument.js";
import type { HandledName, RequestTokens } from "../../core/model/declaration.js";
import { REQUESTS, type RequestName } from "../../core/model/declaration.js";
import type { EndpointKey } from "../../core/model/delivery.js";
import type { TestRequest } from "../../core/model/event.js";
import { messageOf } from "../../core/runtime/errors.js";
import { Loop } from "../../core/runtime/loop.js";
import { Problem } from "../../core/runtime/problem.js";
import type { Resolved } from "../../endpoints/resolve.js";
import { type Backfill, explainPassedOver, nothingPassedOver, type PassedOver } from "../../ingest/backfill.js";
import { ONLY_GENERATED, requestAnnotation, requestToken } from "../../resources/endpoint/requests.js";
import { isGenerated, type Resource } from "../../resources/object.js";
import type { EndpointRecord, Store, Submission } from "../../store/store.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Reconciled } from "../reconciler.js";
import { rotate } from "../secrets/rotation.js";
import type { Secrets } from "../secrets/secrets.js";
import type { EventRecorder } from "../status/event-recorder.js";

/** An endpoint as the controller last resolved it. */
export interface Endpoint extends Reconciled<Resolved> {
  readonly onHandled: () => void;
}

export interface RequestOptions {
  readonly cluster: Cluster;
  readonly store: Store;
  readonly secrets: Secrets;
  readonly backfill: Backfill;
  readonly makeTest: (key: EndpointKey, request: TestRequest) => Submission;
  readonly events: EventRecorder;
  /** False until everything is synced, and in a replica that does not lead. */
  readonly active: () => boolean;
  /** This endpoint has new work. */
  readonly wake: (key: EndpointKey) => void;
  readonly log: Logger;
}

/** Done or refused, the token is spent. `later` leaves it for the next change, and `unfinished` for the next round. */
type Result =
  { readonly done: string; readonly test?: Submission } | { readonly refused: string } | "later" | "unfinished";

/** Requests that must not act just because an endpoint arrives with the annotation already on it. */
export function leftovers(resource: Resource): RequestTokens {
  return { rotate: requestToken(resource, "rotate"), replay: requestToken(resource, "replay") };
}

/** The tokens on the resource that have been handled, or else the latest that were. */
export function handledTokens(resource: Resource, record: EndpointRecord | undefined): RequestTokens | undefined {
  const entries = REQUESTS.flatMap((name) => {
    const tokens = record?.handled[name] ?? [];
    const token = tokens.find((handled) => handled === requestToken(resource, name)) ?? tokens[0];
    return token === undefined ? [] : [[name, token]];
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

function asked({ resource, resolved: { spec, sender } }: Endpoint): [HandledName, string][] {
  const url = spec?.testOnChange ? sender?.destination.url.href : undefined;
  const tokens: [HandledName, string | undefined][] = [
    ...REQUESTS.map((name): [RequestName, string | undefined] => [name, requestToken(resource, name)]),
    ["testOnChange", url && createHash("sha256").update(url).digest("base64").slice(0, 12)],
  ];
  return tokens.filter((pair): pair is [HandledName, string] => pair[1] !== undefined);
}

const LOGGED_EVERY = 50_000;

/** Carries out request annotations. Each action is stored together with its token, or is safe to repeat. */
export class Requests {
  private readonly waiting = new Map<EndpointKey, Endpoint>();
  private readonly passedOver = new Map<EndpointKey, PassedOver>();
  readonly loop: Loop;

  constructor(private readonly options: RequestOptions) {
    this.loop = new Loop({ name: "handling requests", log: options.log, intervalMs: 2000, step: () => this.step() });
  }

  consider(endpoint: Endpoint): void {
    if (asked(endpoint).length === 0) this.waiting.delete(endpoint.key);
    else this.waiting.set(endpoint.key, endpoint);
    this.loop.wake();
  }

  forget(key: EndpointKey): void {
    this.waiting.delete(key);
  }

  private async step(): Promise<number | undefined> {
    if (!this.options.active()) return 100;
    let unfinished = false;
    for (const [key, endpoint] of [...this.waiting]) {
      try {
        if (!(await this.handle(endpoint))) unfinished = true;
        else if (this.waiting.get(key) === endpoint) this.waiting.delete(key);
      } catch (error) {
        this.options.log.warn({ endpoint: key, error: messageOf(error) }, "cannot carry out a request yet");
      }
    }
    return unfinished ? 0 : undefined;
  }

  /** Resolves to false if there is more to do. */
  private async handle(endpoint: Endpoint): Promise<boolean> {
    const { store, events, wake } = this.options;
    const { key, type, resource } = endpoint;
    const [record] = await store.endpoints([key]);
    for (const [name, token] of asked(endpoint)) {
      if (!record?.declaration || record.handled[name]?.includes(token)) continue;
      const result = await this.act(name, token, endpoint).catch((error: unknown): Result => {
        if (error instanceof Problem && error.status !== 429) return { refused: error.message };
        throw error;
      });
      if (result === "unfinished") return false;
      if (result === "later") continue;
      await store.markHandled(key, name, token, "done" in result ? result.test : undefined);
      wake(key);
      endpoint.onHandled();
      const event =
        "done" in result
          ? ({ type: "Normal", reason: "RequestHandled", message: result.done } as const)
          : ({ type: "Warning", reason: "RequestRefused", message: result.refused } as const);
      await events.record(type, resource, event);
    }
    return true;
  }

  private async act(name: HandledName, token: string, endpoint: Endpoint): Promise<Result> {
    switch (name) {
      case "resume":
        return { done: "Resumed." };
      case "rotate":
        return this.rotate(token, endpoint);
      case "replay":
        return this.replay(token, endpoint);
      case "backfill":
        return this.backfill(token, endpoint);
      case "test":
      case "testOnChange":
        return this.test(endpoint);
    }
  }

  private test({ key, resource, resolved: { spec } }: Endpoint): Result {
    if (!spec) return "later";
    const typeField = requestAnnotation("test-type");
    const request = {
      type: resource.metadata.annotations?.[typeField] || undefined,
      typeField,
      batched: spec.batch !== undefined,
      customer: spec.customer,
    };
    const test = this.options.makeTest(key, request);
    return { done: `Queued the test event ${test.event.id}.`, test };
  }

  private async replay(token: string, { key, resource }: Endpoint): Promise<Result> {
    const field = requestAnnotation("replay-since");
    const since = readTimeArgument(resource.metadata.annotations?.[field], field, Date.now());
    const { total, done } = await this.options.store.replayFor(key, token, since, Date.now());
    return done ? { done: `Replayed ${plural(total, "failed delivery", "failed deliveries")}.` } : "unfinished";
  }

  private async backfill(token: string, { key, resource, resolved }: Endpoint): Promise<Result> {
    const { store, backfill, log } = this.options;
    if (resolved.problem?.needsSpecEdit) return "later";
    const [{ backfilling } = {}] = await store.endpoints([key]);
    const progress = backfilling?.token === token ? backfilling : { token, startedAt: Date.now(), count: 0 };
    const field = requestAnnotation("backfill-since");
    const since = readTimeArgument(resource.metadata.annotations?.[field], field, progress.startedAt);
    const passedOver = (progress.after && this.passedOver.get(key)) || nothingPassedOver();
    this.passedOver.set(key, passedOver);
    const request = { since, until: progress.startedAt + 1, after: progress.after };
    const { count, next } = await backfill.step(key, request, passedOver, progress);
    const total = progress.count + count;
    if (Math.floor(total / LOGGED_EVERY) > Math.floor(progress.count / LOGGED_EVERY))
      log.info({ endpoint: key, deliveries: total }, "backfilling");
    if (next) return "unfinished";
    this.passedOver.delete(key);
    const notes = explainPassedOver(resource.metadata.name, passedOver);
    return { done: [`Backfilled ${plural(total, "event")}.`, ...notes].join(" ") };
  }

  private async rotate(token: string, { resolved: { spec, signingKey }, secretsNamespace }: Endpoint): Promise<Result> {
    if (!spec) return "later";
    const { scheme, secretRef, rotationOverlap } = spec.signing;
    const secret = signingKey && this.options.secrets.in(secretsNamespace).find(signingKey.name);
    if (signingKey && !secretRef && !secret) return "later";
    if (!secret || secretRef || !isGenerated(secret)) return { refused: ONLY_GENERATED };
    await rotate(this.options.cluster, secret, token, scheme, durationMs(rotationOverlap));
    return { done: `Rotated the key in Secret "${secret.metadata.name}".` };
  }
}
