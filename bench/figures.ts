export function quantile(values: readonly number[], q: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const place = q * (sorted.length - 1);
  const [low = Number.NaN, high = low] = sorted.slice(Math.floor(place));
  return low + (high - low) * (place % 1);
}

/** The median, with the lowest and the highest. */
export function spread(values: readonly number[], digits = 0): string {
  const show = (q: number): string =>
    quantile(values, q).toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
  return `${show(0.5)} (${show(0)} to ${show(1)})`;
}

/** Round by round, so that a slow moment of the machine counts against both. */
export function ratios(a: readonly number[], b: readonly number[]): number[] {
  return a.map((value, i) => value / (b[i] ?? Number.NaN));
}

export function printTable(title: string, head: readonly string[], rows: readonly (readonly string[])[]): void {
  console.log(
    `\n## ${title}\n\n${[head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`).join("\n")}`,
  );
}

/** Each takes a turn in every round, starting one further along each time. The first rounds only warm up. */
export async function alternate<T, R>(
  contenders: readonly T[],
  rounds: number,
  turn: (contender: T) => Promise<R>,
  warmUps = 2,
): Promise<R[][]> {
  const results = contenders.map((): R[] => []);
  for (let round = 0; round < warmUps + rounds; round++) {
    for (const i of contenders.keys()) {
      const which = (i + round) % contenders.length;
      const result = await turn(contenders[which] as T);
      if (round >= warmUps) results[which]?.push(result);
    }
  }
  return results;
}
