/** Edits that turn one text into the other, where swapping two neighbours is one edit. */
function distance(a: string, b: string): number {
  let [older, previous] = [[] as number[], Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      row[j] = Math.min(
        (previous[j] ?? 0) + 1,
        (row[j - 1] ?? 0) + 1,
        (previous[j - 1] ?? 0) + (a[i - 1] === b[j - 1] ? 0 : 1),
        swapped ? (older[j - 2] ?? 0) + 1 : Number.POSITIVE_INFINITY,
      );
    }
    [older, previous] = [previous, row];
  }
  return previous[b.length] ?? 0;
}

const plain = (text: string): string => text.toLowerCase().replace(/[-_]/g, "");

/** The name that `given` is most likely a slip for. Undefined unless one is close. */
export function nearest(given: string, names: Iterable<string>, mostEdits = 4): string | undefined {
  const wanted = plain(given.slice(0, 256));
  let best = { name: undefined as string | undefined, edits: Math.min(mostEdits, Math.ceil(wanted.length / 3)) + 1 };
  for (const name of names) {
    if (name === given || name.length > 256) continue;
    const other = plain(name);
    if (Math.abs(other.length - wanted.length) >= best.edits) continue;
    // Case and separators only decide between names that are equally near.
    const edits = distance(wanted, other) + (other === name ? 0 : 0.1);
    if (edits < best.edits && Math.floor(edits) < wanted.length) best = { name, edits };
  }
  return best.name;
}

/** The end of a message about a name that is not known, or "". */
export function didYouMean(given: string, names: Iterable<string>, mostEdits?: number): string {
  const name = nearest(given, names, mostEdits);
  return name === undefined ? "" : `; did you mean ${JSON.stringify(name)}?`;
}
