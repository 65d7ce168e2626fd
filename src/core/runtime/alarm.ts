import { MAX_TIMER_MS } from "./loop.js";

/** A timer that rings at the earliest time it has been set to. */
export class Alarm {
  private next: { readonly at: number; readonly timer: NodeJS.Timeout } | undefined;

  constructor(private readonly ring: () => void) {}

  setFor(at: number): void {
    if (this.next && this.next.at <= at) return;
    this.clear();
    const timer = setTimeout(
      () => {
        this.next = undefined;
        this.ring();
      },
      Math.min(Math.max(0, at - Date.now()), MAX_TIMER_MS),
    );
    this.next = { at, timer };
  }

  clear(): void {
    clearTimeout(this.next?.timer);
    this.next = undefined;
  }
}
