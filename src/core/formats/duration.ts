const UNIT_MS = { d: 86_400_000, h: 3_600_000, m: 60_000, s: 1000, ms: 1, us: 1e-3, ns: 1e-6 } as const;

export const DURATION_PATTERN = /^(0|([0-9]+([.][0-9]+)?(ns|us|ms|s|m|h|d))+)$/;

/** Milliseconds in a Go-style duration (`150ms`, `1h30m`), with `d` for 24 hours. NaN if it is not one. */
export function durationMs(text: string): number {
  if (!DURATION_PATTERN.test(text)) return Number.NaN;
  let total = 0;
  for (const [, amount, unit] of text.matchAll(/([0-9.]+)([a-z]+)/g)) {
    total += Number(amount) * UNIT_MS[unit as keyof typeof UNIT_MS];
  }
  return Math.round(total);
}

export function formatDuration(ms: number): string {
  let text = "";
  let rest = Math.round(ms);
  for (const unit of ["d", "h", "m", "s", "ms"] as const) {
    if (rest >= UNIT_MS[unit]) text += `${Math.floor(rest / UNIT_MS[unit])}${unit}`;
    rest %= UNIT_MS[unit];
  }
  return text || "0s";
}

/** In its largest unit, as kubectl shows ages. */
export function age(time: string | undefined): string | undefined {
  return (
    time && /^\d+[a-z]/.exec(formatDuration(1000 * Math.floor(Math.abs(Date.now() - Date.parse(time)) / 1000)))?.[0]
  );
}
