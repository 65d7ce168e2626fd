import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { Webhook } from "standardwebhooks";
import { SIGNING_KEY } from "../test/support/manifests.js";
import { readMessages } from "./wire.js";

export interface Load {
  readonly url: string;
  readonly events: number;
  /** The namespace, type and customer of the nth event. */
  readonly aim: (n: number) => readonly [namespace: string, type: string, customer?: string];
  readonly token?: string;
  /** Without it, each connection sends as soon as it has its answer. */
  readonly perSecond?: number;
}

export interface Run {
  /** From the first publish to the last arrival. */
  readonly seconds: number;
  /** From each publish to its arrival. */
  readonly latenciesMs: readonly number[];
}

export const CONNECTIONS = 64;
const DATA_BYTES = 1024;
const VERIFY_ONE_IN = 500;
const OK = Buffer.from("HTTP/1.1 200 OK\r\ncontent-length: 0\r\nkeep-alive: timeout=95\r\n\r\n");

export function eventData(n: number): string {
  const head = `{"n":${n},"order":{"id":1042,"currency":"EUR","total":99.5},"note":"`;
  return `${head.padEnd(DATA_BYTES - 2, "lorem ipsum ")}"}`;
}

/** The load generator and the receiver, which are the same for every contender. A path that ends in /hang is never answered, and one in /aside is not counted. */
export class Traffic {
  url = "";
  private arrived: (n: number) => void = () => {};
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer((socket) => {
    this.sockets.add(socket.on("error", () => {}).on("close", () => this.sockets.delete(socket)));
    readMessages(socket, (head, body) => {
      if (head.startsWith("POST /hang ")) return;
      if (head.startsWith("POST /aside ")) return void socket.write(OK);
      const at = body.indexOf('"n":') + 4;
      const n = Number.parseInt(body.toString("latin1", at, at + 10), 10);
      if (n % VERIFY_ONE_IN === 0)
        new Webhook(SIGNING_KEY).verify(body, Object.fromEntries(head.split("\r\n").map((line) => line.split(": "))));
      socket.write(OK);
      this.arrived(n);
    });
  });

  async start(): Promise<this> {
    await once(this.server.listen({ port: 0, host: "127.0.0.1", backlog: 4096 }), "listening");
    this.url = `http://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
    return this;
  }

  stop(): void {
    for (const socket of this.sockets) socket.destroy();
    this.server.close();
  }

  /** Fails unless every event gets a 202 and arrives exactly once. */
  async run({ url, events, aim, token, perSecond }: Load): Promise<Run> {
    const { host, port } = new URL(url);
    const sockets = Array.from({ length: CONNECTIONS }, () => connect(Number(port), "127.0.0.1"));
    await Promise.all(sockets.map((socket) => once(socket, "connect")));
    const sentAt: (number | undefined)[] = [];
    const latenciesMs: number[] = [];
    const start = performance.now();
    let [next, answered, end] = [0, 0, 0];
    const idle = [...sockets];
    const send = (socket: Socket, at: number): void => {
      const [namespace, type, customer] = aim(next);
      const body = `{"type":"${type}",${customer ? `"customer":"${customer}",` : ""}"data":${eventData(next)}}`;
      sentAt[next++] = at;
      const authorization = token ? `authorization: Bearer ${token}\r\n` : "";
      socket.write(
        `POST /v1/namespaces/${namespace}/events HTTP/1.1\r\nhost: ${host}\r\n${authorization}content-type: application/json\r\ncontent-length: ${body.length}\r\n\r\n${body}`,
      );
    };
    const pump = (): void => {
      while (next < events && idle.length > 0) {
        const [now, due] = [performance.now(), perSecond ? start + (1000 * next) / perSecond : 0];
        if (due > now) return;
        // An event that is late is timed from when it was due, or a stall would hide its own victims.
        send(idle.pop() as Socket, perSecond && now > due + 2 ? due : now);
      }
    };
    const ticker = perSecond ? setInterval(pump, 1) : undefined;
    const patience = new AbortController();
    try {
      await new Promise<void>((resolve, reject) => {
        delay(180_000, undefined, patience).then(
          () => reject(new Error(`only ${latenciesMs.length} of ${events} events arrived`)),
          () => {},
        );
        const check = (): unknown => answered === events && latenciesMs.length === events && resolve();
        this.arrived = (n) => {
          const at = sentAt[n];
          if (at === undefined) return reject(new Error(`event ${n} arrived twice`));
          sentAt[n] = undefined;
          end = performance.now();
          latenciesMs.push(end - at);
          check();
        };
        for (const socket of sockets) {
          readMessages(socket.on("error", reject), (head, body) => {
            if (!head.startsWith("HTTP/1.1 202")) return reject(new Error(`${head}\n${body}`));
            answered++;
            idle.push(socket);
            pump();
            check();
          });
        }
        pump();
      });
    } finally {
      patience.abort();
      clearInterval(ticker);
      for (const socket of sockets) socket.destroy();
    }
    return { seconds: (end - start) / 1000, latenciesMs };
  }
}
