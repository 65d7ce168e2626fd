interface Waiter {
  readonly bytes: number;
  readonly grant: () => void;
}

/** Bounds the memory held by large payloads. Waiters are served in order, so that small ones cannot starve a big one. */
export class ByteBudget {
  private used = 0;
  private readonly waiting: Waiter[] = [];

  constructor(readonly capacity: number) {}

  /** Resolves with a function that gives the bytes back. A request above the capacity is served alone. */
  reserve(bytes: number, signal: AbortSignal): Promise<() => void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const giveUp = (): void => {
        this.waiting.splice(this.waiting.indexOf(waiter), 1);
        reject(signal.reason);
        this.serve();
      };
      const waiter: Waiter = {
        bytes,
        grant: () => {
          signal.removeEventListener("abort", giveUp);
          this.used += bytes;
          resolve(() => {
            this.used -= bytes;
            this.serve();
          });
        },
      };
      signal.addEventListener("abort", giveUp, { once: true });
      this.waiting.push(waiter);
      this.serve();
    });
  }

  private serve(): void {
    for (let next = this.waiting[0]; next; next = this.waiting[0]) {
      if (this.used > 0 && this.used + next.bytes > this.capacity) return;
      this.waiting.shift();
      next.grant();
    }
  }
}
