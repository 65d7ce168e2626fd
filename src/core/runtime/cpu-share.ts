/** Keeps one tenant's program to its share of the process. Work is paid for afterwards, in time that it must rest. */
export class CpuShare {
  private paidUntil = 0;

  /** Up to `burstMs` of idle time can be saved up. */
  constructor(private readonly burstMs: number) {}

  charge(owedMs: number, from = performance.now()): void {
    this.paidUntil = Math.max(this.paidUntil, from - this.burstMs) + owedMs;
  }

  restMs(): number {
    return Math.max(0, this.paidUntil - performance.now());
  }
}
