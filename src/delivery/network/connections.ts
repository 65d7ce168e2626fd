import type { IncomingHttpHeaders } from "node:http";
import { Client } from "undici";
import { MiB } from "../../core/formats/size.js";
import type { HeaderList } from "../../core/model/delivery.js";
import { codeOf } from "../../core/runtime/errors.js";
import type { Destination } from "../../endpoints/destination.js";
import { AttemptError, describeFailure } from "./attempt-error.js";
import { type Egress, openSocket } from "./connect.js";

export interface Post {
  readonly headers: HeaderList;
  readonly body: Buffer;
  readonly timeoutMs: number;
  /** How much of the response body to keep. */
  readonly keepBytes: number;
  /** Whether it may go out a second time if a kept-alive connection turns out to be closed. */
  readonly resend: boolean;
}

export interface Answer {
  readonly status: number;
  readonly headers: IncomingHttpHeaders;
  readonly body: Buffer;
  readonly truncated: boolean;
}

export interface NoAnswer {
  readonly error: string;
  readonly timedOut: boolean;
}

/** Reading past what is kept saves the connection; past this, a new connection is cheaper. */
export const DRAIN_BYTES = MiB;
const CLOSED_BY_PEER = ["ECONNRESET", "EPIPE", "UND_ERR_SOCKET"];

interface Connection {
  readonly client: Client;
  /** Ends DNS, the dial and the handshake, which undici's own aborts do not reach. */
  readonly ending: AbortController;
  open: boolean;
}

/** Keep-alive connections to one destination, with one request on each at a time. */
export class Connections {
  private readonly idle: Connection[] = [];
  private readonly busy = new Set<Connection>();
  private aborted = false;

  constructor(
    readonly destination: Destination,
    private readonly egress: Egress,
  ) {}

  /** Never rejects: a failure is an outcome. */
  async post(post: Post): Promise<Answer | NoAnswer> {
    if (this.aborted) return { error: "the request was broken off", timedOut: false };
    let connection = this.idle.pop() ?? this.connect();
    let timedOut = false;
    const deadline = setTimeout(() => {
      timedOut = true;
      this.destroy(connection);
    }, post.timeoutMs);
    try {
      const reused = connection.open && post.resend;
      const progress = { answered: false };
      return await this.exchange(connection, post, progress).catch((error: unknown) => {
        // The receiver closed an idle connection just as it was used. That is no fault of either side.
        if (!reused || progress.answered || timedOut || !CLOSED_BY_PEER.includes(codeOf(error))) throw error;
        connection = this.connect();
        return this.exchange(connection, post, progress);
      });
    } catch (error) {
      return {
        error: timedOut ? "no complete answer" : describeFailure(error),
        timedOut,
      };
    } finally {
      clearTimeout(deadline);
    }
  }

  abort(): void {
    this.aborted = true;
    for (const connection of [...this.idle.splice(0), ...this.busy]) this.destroy(connection);
  }

  private connect(): Connection {
    let socketEnding = new AbortController();
    const ending = new AbortController();
    ending.signal.addEventListener("abort", () => socketEnding.abort());
    const client = new Client(this.destination.url.origin, {
      headersTimeout: 0,
      bodyTimeout: 0,
      connect: (_options, done) => {
        // A signal for each socket, since a long-lived client makes many and each leaves a listener.
        socketEnding = new AbortController();
        openSocket(this.destination, this.egress, socketEnding.signal).then(
          (socket) => done(null, socket),
          (error: Error) => done(error, null),
        );
      },
    });
    const connection: Connection = { client, ending, open: false };
    client.on("connect", () => (connection.open = true)).on("disconnect", () => (connection.open = false));
    return connection;
  }

  private destroy(connection: Connection): void {
    connection.client.destroy(new AttemptError("the request was broken off")).catch(() => {});
    connection.ending.abort();
  }

  private async exchange(connection: Connection, post: Post, progress: { answered: boolean }): Promise<Answer> {
    this.busy.add(connection);
    let reusable = false;
    try {
      const answer = await dispatch(connection.client, this.destination.url, post, progress);
      reusable = !answer.truncated && !this.aborted;
      return answer;
    } finally {
      this.busy.delete(connection);
      if (reusable) this.idle.push(connection);
      else this.destroy(connection);
    }
  }
}

function dispatch(client: Client, url: URL, post: Post, progress: { answered: boolean }): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const kept: Buffer[] = [];
    let received = 0;
    let head = { status: 0, headers: {} as IncomingHttpHeaders };
    const finish = (truncated: boolean): void =>
      resolve({
        status: head.status,
        headers: head.headers,
        body: Buffer.concat(kept, Math.min(received, post.keepBytes)),
        truncated,
      });
    client.dispatch(
      {
        method: "POST",
        path: url.pathname + url.search,
        headers: ([] as string[]).concat(...post.headers),
        body: post.body,
      },
      {
        onRequestStart: () => {},
        onResponseStart: (_controller, status, headers) => {
          progress.answered = true;
          head = { status, headers };
        },
        onResponseData: (_controller, chunk) => {
          if (received < post.keepBytes) kept.push(chunk);
          received += chunk.length;
          if (received > DRAIN_BYTES) finish(true);
        },
        onResponseEnd: () => finish(false),
        onResponseError: (_controller, error) => reject(error),
      },
    );
  });
}
