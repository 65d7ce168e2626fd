// Writes that arrive together share one transaction, and so one fsync. No write resolves before that commit is on disk,
// or a 202 could outlive its event. Groups commit one at a time, in the order of arrival, which ordered endpoints rely on.
import { setImmediate as nextTurn } from "node:timers/promises";
import { StoreUnavailable } from "../store.js";

interface Waiting<Write, Result> {
  readonly write: Write;
  readonly resolve: (result: Result) => void;
  readonly reject: (error: unknown) => void;
}

/** Gathers the writes of one turn of the event loop into one transaction, so that they share its fsync. */
export class GroupCommit<Write, Result> {
  private waiting: Waiting<Write, Result>[] = [];
  private flushing: Promise<void> | undefined;

  /** `commit` resolves to one result for each write. */
  constructor(private readonly commit: (writes: readonly Write[]) => Promise<readonly Result[]>) {}

  add(write: Write): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ write, resolve, reject });
      this.flushing ??= this.flush();
    });
  }

  async idle(): Promise<void> {
    await this.flushing;
  }

  private async flush(): Promise<void> {
    while (this.waiting.length > 0) {
      await nextTurn();
      const group = this.waiting;
      this.waiting = [];
      await this.commitGroup(group);
    }
    this.flushing = undefined;
  }

  private async commitGroup(group: readonly Waiting<Write, Result>[]): Promise<void> {
    try {
      const results = await this.commit(group.map(({ write }) => write));
      for (const [i, { resolve }] of group.entries()) resolve(results[i] as Result);
    } catch (error) {
      if (group.length === 1 || error instanceof StoreUnavailable) for (const { reject } of group) reject(error);
      // One write that the database refuses must not take the others with it.
      else for (const waiting of group) await this.commitGroup([waiting]);
    }
  }
}
