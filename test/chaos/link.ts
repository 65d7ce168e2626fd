import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

/** One replica's way to PostgreSQL. While it is cut nothing passes and nothing is closed; what was sent arrives late, as TCP would have it. */
export class Link {
  url = "";
  private isCut = false;
  private readonly pairs = new Set<readonly [from: Socket, to: Socket]>();
  private readonly server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: Number(new URL(this.target).port), host: "127.0.0.1", noDelay: true });
    for (const pair of [
      [client, upstream],
      [upstream, client],
    ] as const) {
      const [from, to] = pair;
      this.pairs.add(pair);
      from.on("error", () => {}).on("close", () => this.isCut || this.end(pair));
      if (!this.isCut) from.pipe(to);
    }
  });

  constructor(private readonly target: string) {}

  async start(): Promise<this> {
    await once(this.server.listen(0, "127.0.0.1"), "listening");
    this.url = this.target.replace(/:\d+\//, `:${(this.server.address() as AddressInfo).port}/`);
    return this;
  }

  cut(): void {
    this.isCut = true;
    for (const [from, to] of this.pairs) from.unpipe(to);
  }

  mend(): void {
    this.isCut = false;
    for (const pair of this.pairs) {
      if (pair[0].destroyed) this.end(pair);
      else pair[0].pipe(pair[1]);
    }
  }

  stop(): void {
    for (const [from] of this.pairs) from.destroy();
    this.server.close();
  }

  private end(pair: readonly [Socket, Socket]): void {
    this.pairs.delete(pair);
    pair[1].destroySoon();
  }
}
