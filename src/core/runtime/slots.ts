/**
 * Holds what is under way. A long-lived Map or Set will not do on the path of every event: V8 chains each table that
 * it has outgrown to the next, so what passes through is kept until a full collection.
 */
export class Slots<T> {
  private readonly items: (T | undefined)[] = [];
  private readonly free: number[] = [];

  get size(): number {
    return this.items.length - this.free.length;
  }

  add(item: T): number {
    const slot = this.free.pop() ?? this.items.length;
    this.items[slot] = item;
    return slot;
  }

  take(slot: number): T | undefined {
    const item = this.items[slot];
    if (item !== undefined) this.free.push(slot);
    this.items[slot] = undefined;
    return item;
  }

  values(): T[] {
    return this.items.filter((item) => item !== undefined);
  }
}
