const SLOTS = 256;

/**
 * Remembers the latest JSON of a column for each of a few rows. A busy endpoint's row is read and written in every
 * commit, mostly unchanged or as the commit before left it. Values are shared, so they must never be changed in place.
 */
export class JsonMemo<T> {
  private readonly slots: ({ readonly text: string; readonly value: T } | undefined)[] = new Array(SLOTS);

  parse(rowId: number, text: string): T {
    const known = this.slots[rowId % SLOTS];
    return known?.text === text ? known.value : this.keep(rowId, text, JSON.parse(text) as T).value;
  }

  print(rowId: number, value: T): string {
    const known = this.slots[rowId % SLOTS];
    return known?.value === value ? known.text : this.keep(rowId, JSON.stringify(value), value).text;
  }

  private keep(rowId: number, text: string, value: T): { readonly text: string; readonly value: T } {
    const entry = { text, value };
    this.slots[rowId % SLOTS] = entry;
    return entry;
  }
}
