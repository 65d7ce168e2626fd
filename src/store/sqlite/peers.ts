// The processes on one data directory, of which there are two during a handover. Both accept events. Only the holder of
// `sender.lock` takes endpoints' leases and leads, and it gives that lock up when it is told to stop. Its leases follow
// one by one as their requests end, so a receiver that hangs delays only itself. A process is alive while it holds a
// lock on a file of its own. The system drops that as the process dies, so no clock decides when its leases are free.

import { randomInt } from "node:crypto";
import { existsSync, mkdirSync, readdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "pino";
import { Loop } from "../../core/runtime/loop.js";
import type { PeerListener, Peers } from "../peers.js";
import { type FileLock, tryLock } from "./file-lock.js";

const ALONE_MS = 250;
/** Neither can tell the other of new work, so both look for it this often. */
const TOGETHER_MS = 50;

export class SqlitePeers implements Peers {
  readonly self = randomInt(1, 2 ** 31);
  readonly present = true;
  private readonly folder: string;
  private readonly alive: FileLock;
  private sending: FileLock | undefined;
  private wanted: boolean | undefined;
  private wasAccompanied = false;
  private readonly gone = new Set<number>();
  private listener: PeerListener | undefined;
  private readonly loop: Loop;

  constructor(
    directory: string,
    private readonly log: Logger,
  ) {
    this.folder = join(directory, "processes");
    mkdirSync(this.folder, { recursive: true, mode: 0o700 });
    // Locked before it gets its name, or the other process could take it for a dead one's and remove it.
    const draft = join(this.folder, `${this.self}.new`);
    this.alive = tryLock(draft, "exclusive") as FileLock;
    renameSync(draft, this.fileOf(this.self));
    this.step();
    const step = async (): Promise<number> => this.step();
    this.loop = new Loop({ name: "looking for another process", log, intervalMs: ALONE_MS, step });
    this.loop.start();
  }

  get willing(): readonly number[] {
    return this.sending ? [this.self] : [];
  }

  /** Looked up afresh: the signal to stop can come sooner after the other's start than the next step. */
  get accompanied(): boolean {
    const ids = readdirSync(this.folder).flatMap((name) => /^(\d+)\.lock$/.exec(name)?.[1] ?? []);
    return ids.map(Number).filter((id) => id !== this.self && !this.isGone(id)).length > 0;
  }

  isGone(id: number): boolean {
    if (id === this.self || this.gone.has(id)) return id !== this.self;
    const file = this.fileOf(id);
    try {
      const lock = tryLock(file, "shared", true);
      if (!lock) return false;
      lock.close();
    } catch (error) {
      if (existsSync(file)) throw error;
    }
    rmSync(file, { force: true });
    this.gone.add(id);
    return true;
  }

  volunteer(willing: boolean): void {
    this.wanted = willing;
    this.step();
  }

  hint(): void {}

  listen(listener: PeerListener): void {
    this.listener = listener;
  }

  async close(): Promise<void> {
    await this.loop.stop();
    this.sending?.close();
    this.sending = undefined;
    rmSync(this.fileOf(this.self), { force: true });
    this.alive.close();
  }

  private fileOf(id: number): string {
    return join(this.folder, `${id}.lock`);
  }

  private step(): number {
    const { accompanied } = this;
    // A process that is alone leads from its start. Beside another, it must first show that it can become ready.
    if (accompanied) this.wanted ??= false;
    const before = this.sending;
    if (this.wanted ?? true) this.sending ??= tryLock(join(this.folder, "sender.lock"), "exclusive");
    else this.sending = void this.sending?.close();
    if (this.sending && !before && (accompanied || this.wasAccompanied))
      this.log.info("took over from the other process");
    if (this.sending !== before) this.listener?.onChange();
    else if (this.sending && (accompanied || this.wasAccompanied)) this.listener?.onNudge();
    this.wasAccompanied = accompanied;
    return accompanied ? TOGETHER_MS : ALONE_MS;
  }
}
