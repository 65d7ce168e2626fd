import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import type { Operator } from "./operator.js";

const PROBE_MS = 100;

/** As a Service does: a new connection goes to any pod whose last probe succeeded, and an open one stays where it is. */
export class Service {
  url = "";
  readonly pods = new Set<Operator>();
  ready: Operator[] = [];
  private running = true;
  private turn = 0;
  private readonly sockets = new Set<Socket>();
  private readonly server = createServer({ noDelay: true }, (client) => {
    const pod = this.ready[this.turn++ % this.ready.length];
    if (!pod) return void client.resetAndDestroy();
    const upstream = connect({ port: Number(new URL(pod.api).port), host: "127.0.0.1", noDelay: true });
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ]) {
      this.sockets.add(from.on("error", () => to.destroy()).on("close", () => this.sockets.delete(from)));
      from.pipe(to);
    }
  });

  async start(): Promise<this> {
    await once(this.server.listen(0, "127.0.0.1"), "listening");
    this.url = `http://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
    void (async () => {
      for (; this.running; await delay(PROBE_MS)) {
        const pods = [...this.pods];
        const answers = await Promise.all(pods.map((pod) => pod.probe("/readyz").catch(() => undefined)));
        this.ready = pods.filter((_, i) => answers[i]?.status === 200);
      }
    })();
    return this;
  }

  stop(): void {
    this.running = false;
    for (const socket of this.sockets) socket.destroy();
    this.server.close();
  }
}
