import type { Sender } from "../../endpoints/sender.js";
import type { Egress } from "./connect.js";
import { Connections } from "./connections.js";
import { TokenSource } from "./oauth.js";

/** What one version of an endpoint keeps between requests. */
export interface Channel {
  readonly connections: Connections;
  readonly tokens: TokenSource | undefined;
}

/** One endpoint's channels. An edit makes a new sender, and the old one's connections close as its requests end. */
export class Channels {
  private readonly open = new Map<Sender, Channel & { users: number }>();
  private latest: Sender | undefined;

  constructor(private readonly egress: Egress) {}

  async use<T>(sender: Sender, work: (channel: Channel) => Promise<T>): Promise<T> {
    const channel = this.open.get(sender) ?? {
      connections: new Connections(sender.destination, this.egress),
      tokens: sender.oauth && new TokenSource(sender.oauth, this.egress),
      users: 0,
    };
    this.open.set(sender, channel);
    this.latest = sender;
    channel.users++;
    try {
      return await work(channel);
    } finally {
      channel.users--;
      for (const [owner, { users }] of this.open) if (owner !== this.latest && users === 0) this.abort(owner);
    }
  }

  abortAll(): void {
    for (const sender of this.open.keys()) this.abort(sender);
  }

  private abort(sender: Sender): void {
    const channel = this.open.get(sender);
    channel?.connections.abort();
    channel?.tokens?.connections.abort();
    this.open.delete(sender);
  }
}
