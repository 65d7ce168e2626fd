import type { Logger } from "pino";
import { Loop } from "../core/runtime/loop.js";
import type { Peers } from "../store/peers.js";
import type { Election } from "./cluster/cluster.js";

/** Long enough for a database to restart without a change of leader. */
const OUT_OF_TOUCH_MS = 5000;

/** The jobs that one replica does for all. A replica that is alone has both. */
export class Leadership {
  private standing = false;
  private inTouchAt = Number.NEGATIVE_INFINITY;
  readonly loop: Loop;

  /** A replica stands for nothing, and takes no endpoints, until it is `synced`. */
  constructor(
    private readonly peers: Peers,
    private readonly election: Election | undefined,
    synced: () => boolean,
    log: Logger,
  ) {
    const step = async (): Promise<number | undefined> => {
      if (this.standing) return undefined;
      if (!synced()) return 20;
      this.standing = true;
      peers.volunteer(true);
      election?.start(this.isInTouch);
      return undefined;
    };
    this.loop = new Loop({ name: "joining the other replicas", log, intervalMs: 3_600_000, step });
  }

  /** Writes status, generates Secrets, carries out requests and watches Events. */
  readonly leads = (): boolean => this.election?.leading ?? this.runsMaintenance();

  /** Prunes, and sends notices. This needs no API server, so it goes on while that is away. */
  readonly runsMaintenance = (): boolean => this.peers.present && this.peers.willing[0] === this.peers.self;

  /** A leader that has lost the store can do none of its jobs, and would keep the others from doing them. */
  private readonly isInTouch = (): boolean => {
    if (this.peers.present) this.inTouchAt = performance.now();
    return performance.now() < this.inTouchAt + OUT_OF_TOUCH_MS;
  };

  async resign(): Promise<void> {
    await this.loop.stop();
    await this.election?.resign();
  }
}
